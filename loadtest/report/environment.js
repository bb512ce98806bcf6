import { cpus, release, totalmem, type } from 'node:os';
import { installedVersion, molinilloVersion, peerPackages } from '../process/install.js';
import { redisVersion } from '../process/redis.js';

const COMMON_PACKAGES = ['uWebSockets.js', 'graphql', 'graphql-ws'];

export function describeEnvironment() {
  const packages = [...COMMON_PACKAGES, ...peerPackages()].map((name) => [name, installedVersion(name)]);
  return {
    date: new Date().toISOString().slice(0, 10),
    node: process.versions.node,
    hardware: `${cpus()[0].model.trim()}, ${cpus().length} cores, ${Math.round(totalmem() / 2 ** 30)} GiB`,
    system: `${type()} ${release().split('-')[0]} ${process.arch}`,
    versions: { molinillo: molinilloVersion(), ...Object.fromEntries(packages), redis: redisVersion() },
  };
}

export const describeRuns = ({ runs }) => (runs === 1 ? 'one run' : `medians of ${runs} alternating runs`);
