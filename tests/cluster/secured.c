#include "tests/cluster/secured.h"

#include "tests/cluster/certificates.h"

const char *cluster_file(struct cluster *cluster, const char *name)
{
    return cluster_text(cluster, "%s/%s", cluster->sandbox.directory, name);
}

const char *cluster_secure(struct cluster *cluster, const char *names)
{
    const char *directory = cluster->sandbox.directory;
    certificates_make_authority(directory, "ca");
    certificates_issue(directory, "node", "ca", (struct certificate_plan){.names = names});
    cluster->credentials =
        cluster_text(cluster, "password=" SECURED_PASSWORD " tls_ca_file=%s/ca.pem", directory);
    return cluster_text(cluster,
                        "%s tls_cert_file=%s/node.pem tls_key_file=%s/node.key "
                        "chain_secret=" SECURED_CHAIN_SECRET
                        " zookeeper_password=" SECURED_ZOOKEEPER_PASSWORD,
                        cluster->credentials, directory, directory);
}
