#include "tests/cluster/certificates.h"

#include <fcntl.h>
#include <limits.h>
#include <openssl/pem.h>
#include <openssl/x509v3.h>
#include <stdbool.h>
#include <stdlib.h>

#include "tests/support/cmocka.h"

#define DAY_S (24L * 3600)
#define YEAR_DAYS 365

struct identity {
    X509 *certificate;
    EVP_PKEY *key;
};

static FILE *open_file(const char *directory, const char *name, const char *ending, bool writes)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%s.%s", directory, name, ending);
    int descriptor = open(path, O_CLOEXEC | (writes ? O_WRONLY | O_CREAT | O_TRUNC : 0), 0600);
    FILE *file = fdopen(descriptor, writes ? "w" : "r");
    assert_non_null(file);
    return file;
}

static struct identity load(const char *directory, const char *name)
{
    FILE *certificate = open_file(directory, name, "pem", false);
    FILE *key = open_file(directory, name, "key", false);
    struct identity identity = {PEM_read_X509(certificate, NULL, NULL, NULL),
                                PEM_read_PrivateKey(key, NULL, NULL, NULL)};
    fclose(certificate);
    fclose(key);
    return identity;
}

static void release(struct identity identity)
{
    X509_free(identity.certificate);
    EVP_PKEY_free(identity.key);
}

static struct identity draft(const char *name, int days_left)
{
    struct identity identity = {X509_new(), EVP_EC_gen("P-256")};
    X509 *certificate = identity.certificate;
    assert_true(X509_set_version(certificate, X509_VERSION_3));
    assert_true(ASN1_INTEGER_set(X509_get_serialNumber(certificate), 1 + arc4random() / 2));
    assert_non_null(X509_gmtime_adj(X509_getm_notBefore(certificate), -YEAR_DAYS * DAY_S));
    assert_non_null(X509_gmtime_adj(X509_getm_notAfter(certificate), days_left * DAY_S));
    assert_true(X509_NAME_add_entry_by_txt(X509_get_subject_name(certificate), "CN", MBSTRING_ASC,
                                           (const unsigned char *)name, -1, -1, 0));
    assert_true(X509_set_pubkey(certificate, identity.key));
    return identity;
}

static void extend(struct identity identity, int kind, const char *value)
{
    X509_EXTENSION *extension = X509V3_EXT_conf_nid(NULL, NULL, kind, value);
    assert_non_null(extension);
    assert_true(X509_add_ext(identity.certificate, extension, -1));
    X509_EXTENSION_free(extension);
}

static void sign_and_save(struct identity identity, struct identity signer, const char *directory,
                          const char *name)
{
    assert_true(
        X509_set_issuer_name(identity.certificate, X509_get_subject_name(signer.certificate)));
    assert_true(X509_sign(identity.certificate, signer.key, EVP_sha256()));
    FILE *certificate = open_file(directory, name, "pem", true);
    FILE *key = open_file(directory, name, "key", true);
    bool written = PEM_write_X509(certificate, identity.certificate) &&
                   PEM_write_PrivateKey(key, identity.key, NULL, NULL, 0, NULL, NULL);
    fclose(certificate);
    fclose(key);
    assert_true(written);
}

void certificates_make_authority(const char *directory, const char *name)
{
    struct identity authority = draft(name, YEAR_DAYS);
    extend(authority, NID_basic_constraints, "critical,CA:TRUE");
    sign_and_save(authority, authority, directory, name);
    release(authority);
}

void certificates_issue(const char *directory, const char *name, const char *authority,
                        struct certificate_plan plan)
{
    struct identity signer = load(directory, authority);
    struct identity identity = draft(name, plan.days_left ? plan.days_left : YEAR_DAYS);
    extend(identity, NID_subject_alt_name,
           plan.names ? plan.names : "IP:127.0.0.1,IP:::1,DNS:localhost");
    extend(identity, NID_ext_key_usage, plan.usage ? plan.usage : "serverAuth,clientAuth");
    sign_and_save(identity, signer, directory, name);
    release(identity);
    release(signer);
}
