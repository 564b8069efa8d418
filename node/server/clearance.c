#include "node/server/clearance.h"

static bool are_same(const char *one, const char *other)
{
    return *one && strcmp(one, other) == 0;
}

bool passwords_check(const struct passwords *passwords, struct error *error)
{
    if (*passwords->read && !*passwords->write && !*passwords->admin)
        return FAIL(error, ERROR_INVALID,
                    "with only read_password, nobody could write; set password too");
    if (are_same(passwords->read, passwords->write) ||
        are_same(passwords->read, passwords->admin) || are_same(passwords->write, passwords->admin))
        return FAIL(error, ERROR_INVALID,
                    "read_password, password and admin_password must differ from each other");
    return true;
}

const char *passwords_strongest(const struct passwords *passwords)
{
    return *passwords->admin ? passwords->admin : passwords->write;
}

static enum clearance clearance_of_writers(const struct passwords *passwords)
{
    return *passwords->admin ? CLEARANCE_WRITE : CLEARANCE_ADMIN;
}

enum clearance clearance_without_password(const struct passwords *passwords)
{
    return *passwords->write || *passwords->read ? CLEARANCE_NONE : clearance_of_writers(passwords);
}

/* Volatile, so that the compiler cannot stop at the first difference. */
bool password_matches(const char password[PASSWORD_SIZE_MAX + 1], struct slice attempt)
{
    /* These could match the padding. */
    if (attempt.size == 0 || memchr(attempt.data, 0, attempt.size))
        return false;
    volatile unsigned difference = 0;
    for (size_t i = 0; i <= PASSWORD_SIZE_MAX; i++)
        difference |= (unsigned)((uint8_t)password[i] ^ (i < attempt.size ? attempt.data[i] : 0));
    return difference == 0;
}

enum clearance clearance_with_password(const struct passwords *passwords, struct slice attempt)
{
    bool reads = password_matches(passwords->read, attempt);
    bool writes = password_matches(passwords->write, attempt);
    if (password_matches(passwords->admin, attempt))
        return CLEARANCE_ADMIN;
    return writes ? clearance_of_writers(passwords) : reads ? CLEARANCE_READ : CLEARANCE_NONE;
}
