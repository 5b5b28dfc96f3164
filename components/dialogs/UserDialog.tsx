import type { ReactElement } from 'react';
import { compare } from '../../src/tui/look/columns.ts';
import { narrowProcesses } from '../../src/tui/state/processes.ts';
import { useDispatch, useScreenState, useSystem } from '../hooks/use-screen.ts';
import { type Choice, Menu } from './Menu.tsx';

export function UserDialog(): ReactElement {
  const dispatch = useDispatch();
  const { processes, users } = useSystem();
  const present = useScreenState((state) => state.processes.uids);
  const choice = (key: string, uid?: number): Choice => ({
    key,
    isCurrent: uid === (present?.length === 1 ? present[0] : undefined),
    choose: () => dispatch(narrowProcesses, { uids: uid === undefined ? undefined : [uid] }),
  });
  const owners = [...new Set(processes.map(({ uid }) => uid))].map((uid) => choice(users.of(uid), uid));
  const choices = [choice('(everyone)'), ...owners.sort((a, b) => compare(a.key, b.key))];
  return <Menu title="Show the processes of" choices={choices} />;
}
