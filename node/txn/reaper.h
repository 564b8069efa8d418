/* Deletes the keys whose deadlines have passed, while the engine leads. It walks the index of
 * deadlines in short steps, passes over locked keys, and sleeps until the next deadline; with none
 * it sets no timer. Main loop, unless a call says otherwise. */
#pragma once

#include <stdint.h>

struct core;
struct reaper;

struct reaper *reaper_new(struct core *core);
void reaper_free(struct reaper *reaper);

/* The engine has begun to lead. */
void reaper_start(struct reaper *reaper);

/* This deadline is in the index now. Any thread. */
void reaper_note(struct reaper *reaper, uint64_t expires_ms);
