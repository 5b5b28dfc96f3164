# Starts a Jupyter kernel and prints its PID. Then it runs each line of input as a cell, and prints the cell's output.
import sys
from jupyter_client.manager import start_new_kernel

# An independent kernel doesn't look for its parent once a second, which only a longer --idle-for takes for a tick.
manager, client = start_new_kernel(startup_timeout=120, stdout=sys.stderr, independent='--independent' in sys.argv)
# Its heartbeats are requests like any other, and Jupyter's server sends none.
client.hb_channel.pause()
print(manager.provisioner.pid, flush=True)
for line in sys.stdin:
    output = []
    client.execute_interactive(line, output_hook=lambda message: output.append(message['content'].get('text', '')))
    print(''.join(output).strip(), flush=True)
