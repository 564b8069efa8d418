#include "client/cli/drill/timeline.h"

#include <inttypes.h>

#define WIDTH 900
#define HEIGHT 250
#define LEFT 52.0
#define RIGHT 884.0
#define TOP 44.0
#define BOTTOM 224.0
#define PIN_Y 13.0
#define PIN_RADIUS 9.0
#define PIN_SPACING 21.0
#define OUTAGE_LABEL_WIDTH 60.0

const char *const timeline_classes[] = {
    [EVENT_FAULT] = "fault", [EVENT_REPAIR] = "repair", [EVENT_VIEW] = "view"};

struct scale {
    uint64_t duration_ms;
    uint64_t rate_step; /* a second */
    uint64_t rate_max;
};

/* The least of 1, 2, 5, 10, 20, ... that covers the range in that many steps. */
static uint64_t round_step(uint64_t range, uint64_t step_count)
{
    static const uint64_t digits[] = {1, 2, 5};
    for (uint64_t power = 1;; power *= 10) {
        for (size_t i = 0; i < COUNT_OF(digits); i++) {
            if (digits[i] * power * step_count >= range)
                return digits[i] * power;
        }
    }
}

static struct scale choose_scale(const struct score *score)
{
    uint64_t peak = 1;
    for (size_t i = 0; i < score->step_count; i++)
        peak = max_u64(peak, max_u64(score->writes_in_step[i], score->reads_in_step[i]));
    uint64_t peak_rate = peak * 1000 / score->step_ms + 1;
    uint64_t rate_step = round_step(peak_rate, 5);
    return (struct scale){max_u64(score->step_count, 1) * score->step_ms, rate_step,
                          round_up(peak_rate, rate_step)};
}

static double x_of(const struct scale *scale, uint64_t time_ms)
{
    return LEFT + (RIGHT - LEFT) * (double)min_u64(time_ms, scale->duration_ms) /
                      (double)scale->duration_ms;
}

static double y_of(const struct scale *scale, double rate)
{
    return BOTTOM - (BOTTOM - TOP) * rate / (double)scale->rate_max;
}

static void write_axes(FILE *page, const struct scale *scale)
{
    bool in_thousands = scale->rate_step >= 1000;
    for (uint64_t rate = 0; rate <= scale->rate_max; rate += scale->rate_step) {
        double y = y_of(scale, (double)rate);
        fprintf(page,
                "<path class=grid d='M%g %.1fH%g'/>"
                "<text x=%g y=%.1f text-anchor=end>%" PRIu64 "%s</text>\n",
                LEFT, y, RIGHT, LEFT - 8, y + 4, in_thousands ? rate / 1000 : rate,
                in_thousands && rate ? "k" : "");
    }
    uint64_t step_ms = round_step(scale->duration_ms, 10);
    for (uint64_t time_ms = 0; time_ms <= scale->duration_ms; time_ms += step_ms)
        fprintf(page, "<text x=%.1f y=%g text-anchor=middle>%g s</text>\n", x_of(scale, time_ms),
                BOTTOM + 18, (double)time_ms / 1000);
}

static void write_outage(FILE *page, const struct scale *scale, const struct score *score)
{
    double from = x_of(scale, score->outage_start_ms);
    double to = x_of(scale, score->outage_start_ms + score->outage_ms);
    fprintf(page, "<path class=outage d='M%.1f %gH%.1fV%gH%.1fz'/>\n", from, TOP, to, BOTTOM, from);
    if (to - from >= OUTAGE_LABEL_WIDTH)
        fprintf(page, "<text class=gap x=%.1f y=%g text-anchor=middle>%" PRIu64 " ms</text>\n",
                (from + to) / 2, TOP + 18, score->outage_ms);
}

/* As stairs, since each figure is the mean of its step, and an outage has sharp edges. */
static void write_curve(FILE *page, const struct scale *scale, const struct score *score,
                        const uint32_t *counts, const char *class)
{
    fprintf(page, "<path class=%s d='M%g %g", class, LEFT, BOTTOM);
    for (size_t i = 0; i < score->step_count; i++)
        fprintf(page, "V%.1fH%.1f", y_of(scale, 1000.0 * counts[i] / (double)score->step_ms),
                x_of(scale, (i + 1) * score->step_ms));
    fprintf(page, "V%g'/>\n", BOTTOM);
}

/* Pins that would overlap are moved to the right, and lean back to their moments. */
static void write_pins(FILE *page, const struct scale *scale, const struct drill_events *events)
{
    double pin_x = 0;
    for (size_t i = 1; i < events->count; i++) {
        double x = x_of(scale, events->items[i].time_ms);
        double last_x = WIDTH - PIN_RADIUS - PIN_SPACING * (double)(events->count - 1 - i);
        pin_x = x > pin_x + PIN_SPACING ? x : pin_x + PIN_SPACING;
        pin_x = pin_x < last_x ? pin_x : last_x;
        fprintf(page,
                "<g class=%s><path d='M%.1f %gL%.1f %gV%g'/><circle cx=%.1f cy=%g r='%g'/>"
                "<text x=%.1f y=%g text-anchor=middle>%zu</text></g>\n",
                timeline_classes[events->items[i].kind], pin_x, PIN_Y + PIN_RADIUS, x, TOP - 6,
                BOTTOM, pin_x, PIN_Y, PIN_RADIUS, pin_x, PIN_Y + 4, i);
    }
}

void timeline_write(FILE *page, const struct score *score, const struct drill_events *events)
{
    struct scale scale = choose_scale(score);
    fprintf(page, "<svg viewBox='0 0 %d %d' role=img aria-label='Writes and reads a second'>\n",
            WIDTH, HEIGHT);
    write_axes(page, &scale);
    write_outage(page, &scale, score);
    write_curve(page, &scale, score, score->writes_in_step, "writes");
    write_curve(page, &scale, score, score->reads_in_step, "reads");
    write_pins(page, &scale, events);
    fputs("</svg>\n", page);
}
