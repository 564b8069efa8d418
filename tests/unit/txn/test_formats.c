#include "node/txn/effects.h"
#include "node/txn/note.h"
#include "tests/unit/txn/rig.h"

#define BYTES(text) slice_of((text), sizeof(text) - 1)

static bool decodes_as_effect(struct slice bytes)
{
    struct reader reader = reader_of(bytes);
    struct effect effect;
    return effect_decode(&reader, &effect);
}

TEST(effects_have_the_documented_bytes_and_no_prefix_decodes)
{
    const struct store_key key = {5, BYTES("k")};
    const struct {
        struct effect effect;
        struct slice bytes;
    } cases[] = {
        {{.kind = EFFECT_PUT}, BYTES("\x00\0\0\0\0\0\0")},
        {{.kind = EFFECT_PUT, .key = key, .info = {9, 0x0102}, .bytes = BYTES("vw")},
         BYTES("\x74\1\0k\x09\2\1\0\0\0\0\0\0\2\0\0\0vw")},
        {{.kind = EFFECT_DELETE, .key = key}, BYTES("\x15\1\0k")},
        {{.kind = EFFECT_PATCH, .key = key, .offset = 3, .bytes = BYTES("v")},
         BYTES("\x16\1\0k\3\0\0\0\1\0\0\0v")},
        {{.kind = EFFECT_SET_INFO, .key = key, .info = {7, 0}}, BYTES("\x37\1\0k\7")},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct slice bytes = cases[i].bytes;
        struct reader reader = reader_of(bytes);
        struct effect decoded;
        assert_true(effect_decode(&reader, &decoded) && reader_done(&reader));
        const struct effect *both[] = {&cases[i].effect, &decoded};
        for (size_t j = 0; j < COUNT_OF(both); j++) {
            struct buffer out = {0};
            effect_encode(both[j], &out);
            assert_true(slice_equal(buffer_slice(&out), bytes));
            assert_int_equal(effect_size(both[j]), bytes.size);
            buffer_free(&out);
        }
        for (size_t size = 0; size < bytes.size; size++)
            assert_false(decodes_as_effect(slice_of(bytes.data, size)));
    }
}

TEST(effects_that_make_no_sense_are_refused)
{
    assert_false(decodes_as_effect(BYTES("\x81\1\0k")));                  /* a reserved bit */
    assert_false(decodes_as_effect(BYTES("\x21\1\0k\7")));                /* a typed delete */
    assert_false(decodes_as_effect(BYTES("\x02\1\0k\0\0\0\1\1\0\0\0v"))); /* past 16 MiB */
    uint8_t long_key[3 + STORE_KEY_SIZE_MAX + 1] = {EFFECT_DELETE};
    store_u16(long_key + 1, STORE_KEY_SIZE_MAX + 1);
    assert_false(decodes_as_effect(slice_of(long_key, sizeof long_key)));
}

#define U64(low_byte) low_byte "\0\0\0\0\0\0\0"

TEST(bodies_have_the_documented_bytes)
{
    const struct {
        struct body body;
        struct slice bytes;
    } cases[] = {
        {{.kind = BODY_COMMIT, .tail = BYTES("xy")}, BYTES("\1xy")},
        {{.kind = BODY_SESSION_COMMIT, .session_id = 7, .commit = {6, 5, -1}, .tail = BYTES("x")},
         BYTES("\2" U64("\7") U64("\6") U64("\5") "\xff\xff\xff\xff\xff\xff\xff\xffx")},
        {{.kind = BODY_SESSION_ATTACH, .attach = {2, 1}, .tail = BYTES("n")},
         BYTES("\3" U64("\0") U64("\2") U64("\1") "n")},
        {{.kind = BODY_SESSION_END, .session_id = 7}, BYTES("\4" U64("\7"))},
        {{.kind = BODY_VERIFY_MARK, .verify_token = 3}, BYTES("\5" U64("\3"))},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct slice bytes = cases[i].bytes;
        struct body decoded;
        assert_true(body_decode(bytes, &decoded));
        const struct body *both[] = {&cases[i].body, &decoded};
        for (size_t j = 0; j < COUNT_OF(both); j++) {
            uint8_t out[64];
            assert_int_equal(body_size(both[j]), bytes.size);
            body_encode(both[j], out);
            assert_memory_equal(out, bytes.data, bytes.size);
        }
        for (size_t size = 0; size < bytes.size - cases[i].body.tail.size; size++)
            assert_false(body_decode(slice_of(bytes.data, size), &decoded));
    }
    struct body body;
    assert_false(body_decode(BYTES("\6"), &body));
    assert_false(body_decode(BYTES("\4" U64("\7") "x"), &body));
}

TEST(a_note_carries_its_parts_and_refuses_cuts_and_newer_formats)
{
    struct sessions *sessions = sessions_new(1);
    struct body attach = {.kind = BODY_SESSION_ATTACH, .attach = {2, 1}, .tail = BYTES("name")};
    assert_true(sessions_apply(sessions, &attach, 64));
    struct history history = {0};
    history_note(&history, 4, 0);
    struct buffer bytes = {0};
    note_encode(640, &history, sessions, &bytes);

    struct note note;
    struct error error;
    for (size_t size = 1; size < bytes.size; size++) {
        assert_false(note_decode(slice_of(bytes.data, size), &note, &error));
        assert_int_equal(error.kind, ERROR_DAMAGED);
    }
    buffer_append(&bytes, BYTES("undo"));
    assert_true(note_decode(buffer_slice(&bytes), &note, &error));
    assert_int_equal(note.lsn, 640);
    assert_int_equal(history_last_view(&note.history, 640), 4);
    assert_true(slice_equal(note.undo, BYTES("undo")));
    for (size_t size = 1; size < note.sessions.size; size++)
        assert_false(sessions_decode(sessions, slice_of(note.sessions.data, size)));
    assert_true(sessions_decode(sessions, note.sessions));
    assert_int_equal(sessions_find_name(sessions, BYTES("name"))->id, 64);

    uint64_t lsn = 1;
    assert_true(engine_note_lsn(slice_of(NULL, 0), &lsn, &error));
    assert_int_equal(lsn, 0);
    bytes.data[0]++;
    assert_false(engine_note_lsn(buffer_slice(&bytes), &lsn, &error));
    assert_int_equal(error.kind, ERROR_INCOMPATIBLE);
    buffer_free(&bytes);
    sessions_free(sessions);
}

TEST(a_record_that_makes_no_sense_fails_the_follower)
{
    const struct slice bodies[] = {
        BYTES(""),
        BYTES("\x09"),
        BYTES("\1\x00\5\0k"),
        BYTES("\4" U64("\7")),
        BYTES("\2" U64("\7") U64("\1") U64("\0") U64("\0")),
    };
    for (size_t i = 0; i < COUNT_OF(bodies); i++) {
        struct rig *rig = rig_new(rig_settings(), 1, NULL);
        uint8_t *record = buffer_extend(&rig->queue, record_size(bodies[i].size));
        slice_copy(record + RECORD_HEADER_SIZE, bodies[i]);
        record_seal(record, 0, 1, bodies[i].size, RIG_CLUSTER_ID);
        assert_false(rig_replay(rig, rig->queue.size));
        assert_int_equal(engine_failure(rig->engine)->kind, ERROR_DAMAGED);
        assert_int_equal(rig->changes, 1);
        assert_int_equal(txn_begin(rig->own, 0), TXN_FAILED);
        rig_free(rig);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(effects_have_the_documented_bytes_and_no_prefix_decodes),
        cmocka_unit_test(effects_that_make_no_sense_are_refused),
        cmocka_unit_test(bodies_have_the_documented_bytes),
        cmocka_unit_test(a_note_carries_its_parts_and_refuses_cuts_and_newer_formats),
        cmocka_unit_test(a_record_that_makes_no_sense_fails_the_follower),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
