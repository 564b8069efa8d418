#include "common/settings/secret_file.h"

#include <sys/stat.h>

#include "common/settings/text_file.h"

static bool take_line(const char *path, const char *text, char *secret, size_t size,
                      struct error *error)
{
    size_t line_size = strcspn(text, "\n");
    if (line_size == 0 || text[line_size + strspn(text + line_size, "\n")])
        return FAIL(error, ERROR_INVALID, "%s must hold one line, with nothing but the secret",
                    path);
    if (line_size >= size)
        return FAIL(error, ERROR_INVALID, "the secret in %s is longer than %zu bytes", path,
                    size - 1);
    memset(secret, 0, size);
    memcpy(secret, text, line_size);
    return true;
}

bool secret_file_read(const char *path, char *secret, size_t size, struct error *error)
{
    struct buffer text = {0};
    bool taken = text_file_read(path, &text, error) &&
                 take_line(path, (const char *)text.data, secret, size, error);
    buffer_free(&text);
    return taken;
}

bool secret_file_apply(const char *key, const char *path, char *secret, size_t size,
                       struct error *error)
{
    if (*path && *secret)
        return FAIL(error, ERROR_INVALID, "give %s or %s_file, not both", key, key);
    return !*path || secret_file_read(path, secret, size, error) ||
           FAIL(error, ERROR_INVALID, "%s_file: %s", key, error->text);
}

bool secret_file_is_exposed(const char *path, struct error *warning)
{
    struct stat status;
    if (stat(path, &status) != 0 || !(status.st_mode & (S_IROTH | S_IWOTH)))
        return false;
    error_format(warning, ERROR_INVALID,
                 "%s holds a secret, and is open to every user; run `chmod o-rw` on it", path);
    return true;
}

void secret_file_warn_if_exposed(const char *path, struct runtime *runtime)
{
    struct error warning;
    if (secret_file_is_exposed(path, &warning))
        runtime_log(runtime, SEVERITY_WARNING, "secret-exposed", "%s", warning.text);
}
