import { once } from 'node:events';
import { createServer } from 'node:net';
import { Failure, toFailure } from '../../errors.ts';
import { listen } from '../../serve/listen.ts';
import { ORDER_VARIABLE, type Order } from '../../serve/order.ts';
import { Service } from '../../serve/service.ts';
import { Store } from '../../store/store.ts';
import { DEFAULT_SOCKET, servicePath } from '../../sys/service.ts';
import { printable } from '../../text/printable.ts';
import { channel } from '../channel.ts';
import { print, printJson, warn } from '../output.ts';
import { volunteerForOomKiller } from '../reporter.ts';
import { onStopRequest } from '../stop-request.ts';
import { neverWaitForOutput } from '../unattended.ts';

export interface ServeFlags {
  readonly socket?: string;
  readonly share: string;
  readonly rate: number;
}

export async function runServe({ socket = servicePath() || DEFAULT_SOCKET, share, rate }: ServeFlags): Promise<void> {
  if (process.geteuid?.() !== 0) throw new Failure('permission', 'only root can serve', 'Run dumptop with sudo.');
  using _output = neverWaitForOutput();
  using store = Store.create();
  const service = new Service({ share, rate, log: (line) => print(printable(line)) });
  const server = createServer((client) => service.accept(client));
  const place = await listen(server, socket);
  server.on('error', (error) => warn(`a connection was lost: ${toFailure(error).message}`));
  print(printable(`Serving on ${place}, with the store ${store.folder.path}`));
  const stopping = new AbortController();
  using _request = onStopRequest(() => stopping.abort());
  await once(stopping.signal, 'abort');
  server.close();
  await service.stop();
}

/** The service's child. */
export async function runServeOne(): Promise<void> {
  const text = process.env[ORDER_VARIABLE];
  if (!channel || !text) throw new Failure('usage', 'only `dumptop serve` starts this command');
  const cancelling = new AbortController();
  using _request = onStopRequest(() => cancelling.abort());
  volunteerForOomKiller();
  await (await import('../../serve/work.ts')).carryOut(JSON.parse(text) as Order, printJson, cancelling.signal);
}
