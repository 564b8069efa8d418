// Drives ioredis or node-redis, as the first argument says, for
// tests/cluster/test_stock_clients.c, which describes the others.
'use strict';

const assert = require('node:assert/strict');
const fs = require('node:fs');

const HOST = '127.0.0.1';
const WRITES_AROUND_FAILOVER = 100;

const [name, mode, firstPort, givenPassword, stopPath] = process.argv.slice(2);
const nodes = [1, 2, 3].map((number) => ({ host: HOST, port: Number(firstPort) + number }));
const password = givenPassword || undefined;

function report(error) {
  console.log(`event: ${error.message ?? error}`);
}

const libraries = {
  ioredis: {
    direct: () => new (require('ioredis'))({ ...nodes[0], password }),
    sentinel: () =>
      new (require('ioredis'))({
        name: 'default',
        sentinels: nodes,
        password,
        sentinelPassword: password,
      }).on('error', report),
    exec: async (multi) => (await multi.exec()).map(([error, reply]) => error ?? reply),
    getAll: (client, keys) => client.mget(keys),
    close: (client) => client.quit(),
  },
  'node-redis': {
    direct: () => require('redis').createClient({ socket: nodes[0], password }).connect(),
    sentinel: () =>
      require('redis')
        .createSentinel({
          name: 'default',
          sentinelRootNodes: nodes,
          nodeClientOptions: { password },
          sentinelClientOptions: { password },
        })
        .on('error', report)
        .connect(),
    exec: (multi) => multi.exec(),
    getAll: (client, keys) => client.mGet(keys),
    close: (client) => client.close(),
  },
};
const library = libraries[name];

async function useDirectly(client) {
  assert.equal(await client.set(name, 'café'), 'OK');
  assert.deepEqual(await library.getAll(client, [name, 'missing']), ['café', null]);
  assert.deepEqual(await library.exec(client.multi().set(name, '1').incr(name)), ['OK', 2]);
  assert.equal(await client.wait(2, 0), 2);
  assert.match(await client.info(), /\r\nrole:master\r\n/);
  await assert.rejects(client.lpush?.(name, 'a') ?? client.lPush(name, 'a'), /unsupported/);
}

async function writeThroughFailover(client) {
  const acknowledged = [];
  for (let left = WRITES_AROUND_FAILOVER; left > 0; ) {
    const key = `${name}:${acknowledged.length}`;
    try {
      await client.set(key, key);
    } catch (error) {
      console.log(`retrying after: ${error.message}`);
      continue;
    }
    if (acknowledged.push(key) === WRITES_AROUND_FAILOVER) console.log('writing');
    if (fs.existsSync(stopPath)) left--;
  }
  assert.deepEqual(await library.getAll(client, acknowledged), acknowledged);
  assert.match(await client.info(), new RegExp(`tcp_port:${nodes[1].port}\r\n`));
  console.log(`kept all ${acknowledged.length}`);
}

async function main() {
  const client = await library[mode]();
  await (mode === 'direct' ? useDirectly(client) : writeThroughFailover(client));
  await library.close(client);
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
