import { listThreads, readText } from '../../proc/read.ts';
import { findLiveThread } from '../../proc/stat.ts';

/** Their PIDs, with commas between. */
export function readLiveChildren(pid: number): string {
  const lists = listThreads(pid).map((tid) => readText(`/proc/${pid}/task/${tid}/children`) ?? '');
  const children = lists.join(' ').split(' ').filter(Boolean).map(Number);
  return children.filter((child) => findLiveThread(child) !== undefined).join();
}
