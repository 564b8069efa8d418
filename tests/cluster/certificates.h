/* Authorities and certificates for tests, made on the spot. They are DIRECTORY/NAME.pem, and their
 * keys DIRECTORY/NAME.key. */
#pragma once

/* A zeroed one is good for a node on this host. */
struct certificate_plan {
    const char *names; /* as in "IP:192.0.2.1,DNS:db1"; by default, those of loopback */
    const char *usage; /* by default "serverAuth,clientAuth" */
    int days_left;     /* negative if it has expired; by default a year */
};

void certificates_make_authority(const char *directory, const char *name);
void certificates_issue(const char *directory, const char *name, const char *authority,
                        struct certificate_plan plan);
