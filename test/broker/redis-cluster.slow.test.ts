import test from 'ava';
import { startCluster } from '../support/redis-cluster.js';
import { hasRedis } from '../support/redis.js';
import { testConformance } from './conformance.js';
import { redisSubject } from './redis-subject.js';

const cluster = hasRedis ? await startCluster() : undefined;
test.after.always(() => cluster?.stop());

testConformance({ ...redisSubject('Cluster', () => cluster!.client()), hasExactByteCap: false });
