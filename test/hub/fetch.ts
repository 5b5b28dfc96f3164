import { fetchFromConda } from '../support/conda.ts';

/** Where the hub's own mount namespace has Jupyter. The cache may be where its users can't read. */
export const PREFIX = '/mnt';

export function fetchJupyter() {
  return fetchFromConda('jupyter', ['python=3.12', 'jupyterhub=5', 'jupyterlab=4', 'ipykernel=7'], PREFIX);
}
