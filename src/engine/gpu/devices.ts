/** Of an open file or an area: the devices that a CUDA context has, and that a Checkpoint closes. */
export function isGpuDevice({ name }: { readonly name: string }): boolean {
  return /^\/dev\/nvidia(\d+|ctl|-uvm)$/.test(name);
}
