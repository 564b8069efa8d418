#include "common/tls/context.h"

#include <errno.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/tls/wire.h"

/* For TLS 1.2: what 1.3 has anyway, forward secrecy and authenticated encryption. */
#define CIPHERS "ECDHE+AESGCM:ECDHE+CHACHA20"

struct tls_context {
    SSL_CTX *ssl;
    BIO_METHOD *wire_method;
};

const char *tls_take_reason(void)
{
    const char *reason = ERR_reason_error_string(ERR_peek_error());
    ERR_clear_error();
    return reason ? reason : "no reason given";
}

/* Or OpenSSL would ask on the terminal. */
static int give_no_passphrase(char *to, int capacity, int is_writing, void *context)
{
    (void)is_writing;
    (void)context;
    memset(to, 0, (size_t)capacity);
    return -1;
}

static bool configure(SSL_CTX *ssl)
{
    SSL_CTX_set_options(ssl, SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_TICKET | SSL_OP_NO_COMPRESSION);
    SSL_CTX_set_mode(ssl, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER |
                              SSL_MODE_RELEASE_BUFFERS);
    SSL_CTX_set_read_ahead(ssl, 1);
    SSL_CTX_set_session_cache_mode(ssl, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_num_tickets(ssl, 0);
    SSL_CTX_set_default_passwd_cb(ssl, give_no_passphrase);
    /* Whatever the file holds is trusted, even if it is not a root. */
    X509_STORE_set_flags(SSL_CTX_get_cert_store(ssl), X509_V_FLAG_PARTIAL_CHAIN);
    bool is_recent = SSL_CTX_get_min_proto_version(ssl) >= TLS1_2_VERSION;
    return (is_recent || SSL_CTX_set_min_proto_version(ssl, TLS1_2_VERSION)) &&
           SSL_CTX_set_cipher_list(ssl, CIPHERS);
}

static struct tls_context *new_context(int verification, struct error *error)
{
    struct tls_context *context = calloc(1, sizeof *context);
    ERR_clear_error();
    if (context) {
        context->ssl = SSL_CTX_new(TLS_method());
        context->wire_method = tls_wire_method_new();
    }
    if (context && context->ssl && context->wire_method && configure(context->ssl)) {
        SSL_CTX_set_verify(context->ssl, verification, NULL);
        return context;
    }
    error_format(error, ERROR_IO, "cannot set up OpenSSL: %s", tls_take_reason());
    tls_context_free(context);
    return NULL;
}

void tls_context_free(struct tls_context *context)
{
    if (!context)
        return;
    SSL_CTX_free(context->ssl);
    BIO_meth_free(context->wire_method);
    free(context);
}

/* --- Files --- */

static bool fail_to_load(const char *setting, const char *path, const char *expected,
                         struct error *error)
{
    unsigned long code = ERR_peek_error();
    const char *reason = tls_take_reason();
    if (ERR_SYSTEM_ERROR(code))
        error_format_system(error, ERR_GET_REASON(code), "cannot read %s %s", setting, path);
    else
        error_format(error, ERROR_INVALID, "%s %s does not hold %s in PEM form (%s)", setting, path,
                     expected, reason);
    error->kind = ERROR_INVALID;
    return false;
}

static bool load_authorities(SSL_CTX *ssl, const char *path, struct error *error)
{
    return SSL_CTX_load_verify_file(ssl, path) ||
           fail_to_load("tls_ca_file", path, "certificates", error);
}

/* The key goes first, because then a certificate that does not match is no error of loading. */
static bool load_identity(SSL_CTX *ssl, const struct tls_files *files, struct error *error)
{
    if (!SSL_CTX_use_PrivateKey_file(ssl, files->key, SSL_FILETYPE_PEM))
        return fail_to_load("tls_key_file", files->key, "a private key, with no passphrase,",
                            error);
    if (!SSL_CTX_use_certificate_chain_file(ssl, files->certificate))
        return fail_to_load("tls_cert_file", files->certificate, "a usable certificate", error);
    bool matches = SSL_CTX_check_private_key(ssl);
    ERR_clear_error();
    return matches || FAIL(error, ERROR_INVALID, "tls_key_file %s is not the key of %s", files->key,
                           files->certificate);
}

/* --- Verification --- */

/* Without brackets, or the zone of an IPv6 address. */
static void copy_host(const char *address, char host[TLS_HOST_SIZE])
{
    bool is_bracketed = *address == '[';
    address += is_bracketed;
    snprintf(host, TLS_HOST_SIZE, "%.*s", (int)strcspn(address, is_bracketed ? "%]" : ":"),
             address);
}

/* An empty name would turn the check off. */
static bool expect_host(X509_VERIFY_PARAM *checks, const char *host, bool *is_name)
{
    X509_VERIFY_PARAM_set_hostflags(checks, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS |
                                                X509_CHECK_FLAG_NEVER_CHECK_SUBJECT);
    *is_name = !X509_VERIFY_PARAM_set1_ip_asc(checks, host);
    return !*is_name || (*host && *host != '.' && X509_VERIFY_PARAM_set1_host(checks, host, 0));
}

/* X509_V_OK, or what a peer would object to. */
static int verify_own(SSL_CTX *ssl, int purpose, const char *host)
{
    STACK_OF(X509) *intermediates = NULL;
    SSL_CTX_get0_chain_certs(ssl, &intermediates);
    X509_STORE_CTX *check = X509_STORE_CTX_new();
    int verdict = X509_V_ERR_UNSPECIFIED;
    bool is_name;
    if (check &&
        X509_STORE_CTX_init(check, SSL_CTX_get_cert_store(ssl), SSL_CTX_get0_certificate(ssl),
                            intermediates) &&
        X509_STORE_CTX_set_purpose(check, purpose) &&
        expect_host(X509_STORE_CTX_get0_param(check), host, &is_name))
        verdict = X509_verify_cert(check) == 1 ? X509_V_OK : X509_STORE_CTX_get_error(check);
    X509_STORE_CTX_free(check);
    ERR_clear_error();
    return verdict;
}

static const char *remedy_for(int verdict)
{
    switch (verdict) {
    case X509_V_ERR_CERT_HAS_EXPIRED:
    case X509_V_ERR_CERT_NOT_YET_VALID:
        return "renew it or its authority, or check this host's clock";
    case X509_V_ERR_HOSTNAME_MISMATCH:
    case X509_V_ERR_IP_ADDRESS_MISMATCH:
        return "put that host in its subjectAltName, or advertise one that is there";
    case X509_V_ERR_INVALID_PURPOSE:
        return "its extendedKeyUsage needs serverAuth, and in a chain clientAuth too";
    default:
        return "tls_ca_file must hold the authority that signed it";
    }
}

static bool check_own(SSL_CTX *ssl, const char *path, enum tls_port port, const char *address,
                      struct error *error)
{
    char host[TLS_HOST_SIZE];
    copy_host(address, host);
    int verdict = verify_own(ssl, X509_PURPOSE_SSL_SERVER, host);
    if (verdict == X509_V_OK && port == TLS_CHAIN_PORT)
        verdict = verify_own(ssl, X509_PURPOSE_SSL_CLIENT, host);
    return verdict == X509_V_OK ||
           FAIL(error, ERROR_INVALID, "tls_cert_file %s is not valid for %s: %s; %s", path, host,
                X509_verify_cert_error_string(verdict), remedy_for(verdict));
}

/* --- Contexts --- */

struct tls_context *tls_context_for_client(const char *authorities_path, struct error *error)
{
    struct tls_context *context = new_context(SSL_VERIFY_PEER, error);
    if (context && load_authorities(context->ssl, authorities_path, error))
        return context;
    tls_context_free(context);
    return NULL;
}

struct tls_context *tls_context_for_node(const struct tls_files *files, enum tls_port port,
                                         const char *advertised_address, struct error *error)
{
    struct tls_context *context =
        new_context(port == TLS_CHAIN_PORT ? SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT
                                           : SSL_VERIFY_NONE,
                    error);
    if (context && load_authorities(context->ssl, files->authorities, error) &&
        load_identity(context->ssl, files, error) &&
        check_own(context->ssl, files->certificate, port, advertised_address, error)) {
        /* The file has all that is to be sent, and saves a search in every handshake. */
        SSL_CTX_set_mode(context->ssl, SSL_MODE_NO_AUTO_CHAIN);
        return context;
    }
    tls_context_free(context);
    return NULL;
}

int tls_context_days_left(const struct tls_context *context)
{
    int days = 0;
    int seconds;
    ASN1_TIME_diff(&days, &seconds, NULL,
                   X509_get0_notAfter(SSL_CTX_get0_certificate(context->ssl)));
    return days;
}

static bool prepare_to_dial(SSL *ssl, const char *address)
{
    char host[TLS_HOST_SIZE];
    bool is_name;
    copy_host(address, host);
    SSL_set_connect_state(ssl);
    return expect_host(SSL_get0_param(ssl), host, &is_name) &&
           (!is_name || SSL_set_tlsext_host_name(ssl, host));
}

SSL *tls_context_new_ssl(struct tls_context *context, const char *address, struct tls_wire *wire)
{
    SSL *ssl = SSL_new(context->ssl);
    BIO *bio = ssl ? BIO_new(context->wire_method) : NULL;
    if (bio) {
        BIO_set_data(bio, wire);
        BIO_set_init(bio, 1);
        SSL_set_bio(ssl, bio, bio);
        if (!address)
            SSL_set_accept_state(ssl);
        if (!address || prepare_to_dial(ssl, address))
            return ssl;
    }
    SSL_free(ssl);
    ERR_clear_error();
    return NULL;
}
