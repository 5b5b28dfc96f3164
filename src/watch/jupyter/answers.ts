// All that the asking child can tell the watcher: one of these words. So no token, and no text of a user's, gets further.

/** Each answer but `idle`, with the reason that it gives for leaving the kernel alone. */
export const VETOES = {
  busy: 'its Jupyter server says that it is busy',
  unsettled: "its Jupyter server doesn't say that it is idle",
  unlisted: "its Jupyter server doesn't list it",
  silent: 'its Jupyter server gives no answer',
  garbled: "its Jupyter server's answer makes no sense",
  denied: 'its Jupyter server refuses the token in its runtime file, or has only a password',
  'no-file': "its Jupyter server has no runtime file that can be read beside the kernel's own",
  unreachable: "its Jupyter server doesn't listen on loopback, or on a Unix socket, where its runtime file says",
  'other-owner': "it doesn't run as the same user as its Jupyter server",
  'other-network': 'its Jupyter server is in another network namespace, which the watcher may not enter',
  'no-rights': 'the watcher may not become its owner to ask its Jupyter server, which takes CAP_SETUID and CAP_SETGID',
} as const;

export type Veto = keyof typeof VETOES;
export type Answer = 'idle' | Veto;

/** For the child to start, ask and end. */
export const ANSWER_MS = 10_000;

export class Vetoed extends Error {
  constructor(readonly veto: Veto) {
    super(VETOES[veto]);
  }
}

export function parseAnswer(text: string): Answer {
  const word = text.trim();
  return word === 'idle' || Object.hasOwn(VETOES, word) ? (word as Answer) : 'silent';
}
