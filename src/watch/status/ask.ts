// Putting a question to every watcher in reach: root's, and this user's own.
import { lstatSync, readdirSync } from 'node:fs';
import { connect } from 'node:net';
import { errorCode, Failure, toFailure } from '../../errors.ts';
import { Folder, isTrustedOwner } from '../../store/folder.ts';
import { placesToRead } from './places.ts';
import type { Answer, Question, WatcherReport } from './report.ts';
import { findSockets } from './sockets.ts';

const PATIENCE_MS = 10_000;

interface AskOptions {
  /** The program may end without waiting for the answers. */
  readonly inBackground?: boolean;
}

export interface Replies {
  /** In the order of the watchers' PIDs. */
  readonly reports: WatcherReport[];
  readonly failures: Failure[];
}

type Outcome = WatcherReport | Failure | undefined;

function parseAnswer(text: string, pid: number): Outcome {
  try {
    const answer: Answer = JSON.parse(text);
    return 'report' in answer
      ? answer.report
      : new Failure(answer.error.kind, answer.error.message, answer.error.remedy);
  } catch {
    return new Failure('failed', `watcher ${pid} did not answer`, 'It may be busy or stopped. Ask again in a moment.');
  }
}

/** Undefined if the watcher has ended. */
function askOne(path: string, pid: number, question: Question, options: AskOptions): Promise<Outcome> {
  return new Promise((resolve) => {
    let text = '';
    const socket = connect(path).setEncoding('utf8');
    if (options.inBackground) socket.unref();
    socket.setTimeout(PATIENCE_MS, () => socket.destroy());
    socket.on('data', (chunk) => {
      text += chunk;
    });
    socket.on('error', (error) => /^(ECONNREFUSED|ENOENT)$/.test(errorCode(error) ?? '') && resolve(undefined));
    socket.on('close', () => resolve(parseAnswer(text, pid)));
    socket.write(`${JSON.stringify(question)}\n`);
  });
}

async function askIn(path: string, question: Question, options: AskOptions): Promise<Outcome[]> {
  try {
    using folder = new Folder(path);
    const isBelieved = ({ name }: { name: string }): boolean => {
      const stats = lstatSync(folder.at(name), { throwIfNoEntry: false });
      return stats?.isSocket() === true && isTrustedOwner(stats.uid);
    };
    const sockets = findSockets(readdirSync(folder.at(''))).filter(isBelieved);
    return await Promise.all(sockets.map(({ name, pid }) => askOne(folder.at(name), pid, question, options)));
  } catch (error) {
    return errorCode(error) === 'ENOENT' ? [] : [toFailure(error, path)];
  }
}

export async function askWatchers(question: Question, options: AskOptions = {}): Promise<Replies> {
  const outcomes = (await Promise.all(placesToRead('sockets').map((path) => askIn(path, question, options)))).flat();
  return {
    reports: outcomes.flatMap((one) => (one instanceof Failure ? [] : (one ?? []))).sort((a, b) => a.pid - b.pid),
    failures: outcomes.filter((one) => one instanceof Failure),
  };
}
