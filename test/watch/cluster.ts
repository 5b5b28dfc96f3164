// A one-node Slurm cluster in namespaces of its own: its daemons see no network, and end with the test.
import { chmodSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { execa } from 'execa';
import { expect } from 'vitest';
import { ROOT } from '../support/dumptop.ts';
import { start } from '../support/programs.ts';
import { PATIENCE } from './support.ts';

const NODE_MIB = 1000;

const siteSettings = (folder: string) => `
ClusterName=test
SlurmctldHost=node(127.0.0.2)
SlurmUser=root
AuthInfo=socket=${folder}/munge.socket
StateSaveLocation=${folder}/state
SlurmdSpoolDir=${folder}/spool
SlurmctldPidFile=${folder}/slurmctld.pid
SlurmdPidFile=${folder}/slurmd.pid
MailProg=/bin/true
MessageTimeout=60
MpiDefault=none
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/linux
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
NodeName=node NodeAddr=127.0.0.2 CPUs=1 RealMemory=${NODE_MIB}
`;

/** A whole slurm.conf, with the settings of packaging/slurm.conf. */
export const slurmSettings = (folder: string) =>
  siteSettings(folder) + readFileSync(join(ROOT, 'packaging/slurm.conf'), 'utf8');

// getaddrinfo finds no IPv4 address while 127.0.0.1 is the only one.
export const BOOT = `set -e
hostname node
ip link set lo up
ip address add 127.0.0.2/8 dev lo
echo '127.0.0.2 node localhost' > hosts
mount --bind hosts /etc/hosts
mkdir state spool
mungekey --create --keyfile munge.key
munged --foreground --force --socket "$PWD/munge.socket" --key-file munge.key --pid-file munge.pid --seed-file munge.seed 2> munged.log &
until [ -S munge.socket ]; do sleep 0.1; done
slurmctld -D -c 2> slurmctld.log &
slurmd -D -c 2> slurmd.log &
echo started
wait`;

/** With the settings passed through `edit`. It tracks jobs without cgroups, which are for guests. */
export async function startCluster(folder: string, edit = (settings: string) => settings) {
  const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin:/sbin`, SLURM_CONF: join(folder, 'slurm.conf') };
  chmodSync(folder, 0o755);
  writeFileSync(env.SLURM_CONF, edit(slurmSettings(folder)).replace('=proctrack/cgroup', '=proctrack/linuxproc'));
  const namespaces = ['--net', '--uts', '--pid', '--mount'];
  const boot = start('unshare', [...namespaces, '--mount-proc', '--kill-child', 'bash', '-c', BOOT], {
    cwd: folder,
    env,
  });
  expect(await boot.nextLine()).toBe('started');
  const init = readFileSync(`/proc/${boot.pid}/task/${boot.pid}/children`, 'utf8').trim();
  const enter = ['nsenter', '--target', init, ...namespaces, `--wd=${folder}`];
  const inside = (...words: string[]) => [`SLURM_CONF=${env.SLURM_CONF}`, `PATH=${env.PATH}`, ...enter, ...words];
  const run = async (...words: string[]) => (await execa('env', inside(...words))).stdout;
  const logs = () =>
    ['slurmctld', 'slurmd'].map((name) => readFileSync(join(folder, `${name}.log`), 'utf8')).join('\n');
  await expect.poll(() => run('sinfo', '-h', '-p', 'low', '-o', '%T').catch(logs), PATIENCE).toBe('idle');
  return {
    run,
    /** The words that run a program in the cluster. */
    wordsFor: (program: string) => ['env', ...inside(program)],
    submit: (script: string, ...flags: string[]) =>
      run('sbatch', '--parsable', '-o', '%j.out', '-e', '%j.err', ...flags, '--wrap', script),
    reaches: (job: string, state: string) =>
      expect.poll(() => run('squeue', '-h', '-t', 'all', '-j', job, '-o', '%T'), PATIENCE).toBe(state),
    output: (job: string) => readFileSync(join(folder, `${job}.out`), { encoding: 'utf8', flag: 'a+' }),
  };
}
