#include "node/server/unsupported.h"

#include <strings.h>

#include "common/base/numbers.h"

static const struct {
    const char *feature;
    const char *names; /* each followed by a space */
} features[] = {
    {"hashes", "hdel hexists hget hgetall hincrby hincrbyfloat hkeys hlen hmget hmset hrandfield "
               "hscan hset hsetnx hstrlen hvals hexpire hexpireat hexpiretime hgetdel hgetex "
               "hpersist hpexpire hpexpireat hpexpiretime hpttl hsetex httl "},
    {"lists", "blmove blmpop blpop brpop brpoplpush lindex linsert llen lmove lmpop lpop lpos "
              "lpush lpushx lrange lrem lset ltrim rpop rpoplpush rpush rpushx "},
    {"sets", "sadd scard sdiff sdiffstore sinter sintercard sinterstore sismember smembers "
             "smismember smove spop srandmember srem sscan sunion sunionstore "},
    {"sorted sets",
     "bzmpop bzpopmax bzpopmin zadd zcard zcount zdiff zdiffstore zincrby zinter zintercard "
     "zinterstore zlexcount zmpop zmscore zpopmax zpopmin zrandmember zrange zrangebylex "
     "zrangebyscore zrangestore zrank zrem zremrangebylex zremrangebyrank zremrangebyscore "
     "zrevrange zrevrangebylex zrevrangebyscore zrevrank zscan zscore zunion zunionstore "},
    {"streams", "xack xadd xautoclaim xclaim xdel xgroup xinfo xlen xpending xrange xread "
                "xreadgroup xrevrange xsetid xtrim "},
    {"bitmaps", "bitcount bitfield bitfield_ro bitop bitpos getbit setbit "},
    {"HyperLogLogs", "pfadd pfcount pfdebug pfmerge pfselftest "},
    {"geospatial indexes", "geoadd geodist geohash geopos georadius georadius_ro georadiusbymember "
                           "georadiusbymember_ro geosearch geosearchstore "},
    {"scripts", "eval eval_ro evalsha evalsha_ro fcall fcall_ro function script "},
    {"general publish/subscribe", "publish pubsub spublish ssubscribe sunsubscribe "},
    {"more than one database", "move swapdb "},
    {"Redis Cluster", "asking cluster readonly readwrite restore-asking "},
    {"Redis's replication; see `catena status`", "failover psync replconf replicaof slaveof sync "},
    {"Redis's dumps; see `catena backup`",
     "bgrewriteaof bgsave dump lastsave migrate restore save "},
    {"Redis's administration",
     "acl debug latency lolwut memory module monitor object shutdown slowlog "},
    {"it", "copy lcs randomkey sort sort_ro substr touch "},
};

const char *unsupported_feature(struct slice name)
{
    for (size_t i = 0; i < COUNT_OF(features); i++) {
        for (const char *at = features[i].names; *at;) {
            size_t size = strcspn(at, " ");
            if (size == name.size && strncasecmp(at, (const char *)name.data, size) == 0)
                return features[i].feature;
            at += size + 1;
        }
    }
    return NULL;
}
