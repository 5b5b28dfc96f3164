"""A real GPU job: `job.py KIND`. It says `ready`, and answers each line with `whole` while its results are right.

Each kind gives a function that computes a digest. The first digest, from before any dump, is the one to match.
"""
import hashlib
import os
import sys
import threading

# Without the first, cuBLAS doesn't promise the same bits twice. Without the second, JAX takes most of the GPU.
os.environ["CUBLAS_WORKSPACE_CONFIG"] = ":4096:8"
os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"

DEVICE = "cuda"
MIB = 2**20


def digest(*tensors):
    return hashlib.sha256(b"".join(one.detach().cpu().numpy().tobytes() for one in tensors)).hexdigest()


def tensors(torch):
    data = [torch.randn(16 * MIB, device=DEVICE) for _ in range(4)]
    return lambda: digest(*data, data[0] * data[1])


def pinned(torch):
    host = torch.randn(32 * MIB).pin_memory()
    return lambda: digest(host, host.to(DEVICE, non_blocking=True) * 2)


def graph(torch):
    source = torch.randn(4 * MIB, device=DEVICE)
    source.sin() * 3
    torch.cuda.synchronize()
    recorded = torch.cuda.CUDAGraph()
    with torch.cuda.graph(recorded):
        result = source.sin() * 3

    def replay():
        result.zero_()
        recorded.replay()
        return digest(source, result)

    return replay


def loader(torch):
    rows = torch.utils.data.TensorDataset(torch.randn(4096, 1024))
    scale = torch.randn(1024, device=DEVICE)
    batches = torch.utils.data.DataLoader(
        rows, batch_size=256, num_workers=2, persistent_workers=True, multiprocessing_context="fork"
    )
    return lambda: digest(*(batch.to(DEVICE) * scale for (batch,) in batches))


def training(torch):
    torch.use_deterministic_algorithms(True)
    inputs, targets = torch.randn(256, 512, device=DEVICE), torch.randn(256, 8, device=DEVICE)

    def train():
        torch.manual_seed(1)
        layers = torch.nn.Linear(512, 512), torch.nn.ReLU(), torch.nn.Dropout(0.1), torch.nn.Linear(512, 8)
        model = torch.nn.Sequential(*layers).to(DEVICE)
        optimizer = torch.optim.Adam(model.parameters())
        for _ in range(300):
            optimizer.zero_grad()
            torch.nn.functional.mse_loss(model(inputs), targets).backward()
            optimizer.step()
        return digest(*model.parameters())

    return again_and_again(train)


def again_and_again(run):
    """Keeps a run under way, so that a dump falls inside one. The digest covers every run up to the present one."""
    results = {run()}
    ended = threading.Condition()

    def repeat():
        while True:
            try:
                result = run()
            except Exception as error:
                result = repr(error)
            with ended:
                results.add(result)
                ended.notify_all()

    def all_results():
        with ended:
            ended.wait()
            return " ".join(sorted(results))

    threading.Thread(target=repeat, daemon=True).start()
    return all_results


def filler(torch):
    """Takes all the room that it can get."""
    taken = []
    for size in (1024 * MIB, 32 * MIB):
        try:
            while True:
                taken.append(torch.empty(size, dtype=torch.uint8, device=DEVICE))
        except torch.cuda.OutOfMemoryError:
            pass
    return lambda: len(taken)


def start_jax():
    import jax
    import numpy

    data = jax.device_put(jax.random.normal(jax.random.key(1), (4096, 4096)), jax.devices(DEVICE)[0])
    step = jax.jit(lambda matrix: jax.numpy.tanh(matrix) * 2 + matrix.T)
    return lambda: hashlib.sha256(numpy.asarray(step(data)).tobytes()).hexdigest()


def start(kind):
    if kind == "jax":
        return start_jax()
    import torch

    torch.manual_seed(0)
    return {one.__name__: one for one in (tensors, pinned, graph, loader, training, filler)}[kind](torch)


compute = start(sys.argv[1])
expected = compute()
print("ready" if compute() == expected else "different results without any dump", flush=True)
for _ in sys.stdin:
    found = compute()
    print("whole" if found == expected else f"wrong: {found}", flush=True)
