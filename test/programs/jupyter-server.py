# Stands in for a Jupyter server with one kernel, in the current folder. It prints the kernel's PID and its own port,
# and then a line for each request. The file `reply` says how to answer. Each line of input goes to the kernel.
import http.server, json, os, socket, socketserver, ssl, struct, subprocess, sys, threading

options = json.loads(sys.argv[1])
address = options.get('address', '127.0.0.1')
is_unix = address.startswith('/')
ID = '0b1c-2d3e'


class Handler(http.server.BaseHTTPRequestHandler):
    def log_message(self, *words):
        pass

    def do_GET(self):
        peer = self.connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12) if is_unix else bytes(12)
        pid = struct.unpack('3i', peer)[0]
        status = open(f'/proc/{pid}/status').read() if pid else ''
        print(json.dumps({'path': self.path, 'token': self.headers['Authorization'], 'status': status}), flush=True)
        reply = open('reply').read()
        if reply == 'hang':
            threading.Event().wait()
        self.send_response(int(reply) if reply.isdigit() else 200)
        self.send_header('Location', '/elsewhere')
        self.end_headers()
        while reply == 'flood':
            self.wfile.write(b' ' * 65536)
        self.wfile.write((reply if reply[0] in '{<' else json.dumps({'id': ID, 'execution_state': reply})).encode())


class Server(socketserver.ThreadingTCPServer):
    address_family = socket.AF_UNIX if is_unix else socket.AF_INET6 if ':' in address else socket.AF_INET
    daemon_threads = True


server = Server(address if is_unix else (address, 0), Handler)
if options.get('secure'):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain('key.pem')
    server.socket = context.wrap_socket(server.socket, server_side=True)
port = 0 if is_unix else server.server_address[1]
info = {'port': port, 'sock': address if is_unix else '', 'base_url': '/user/a%20b/', 'token': 'sesame'}
with open(f'jpserver-{os.getpid()}.json', 'w') as file:
    json.dump({**info, 'secure': options.get('secure', False), **options.get('info', {})}, file)

code = "import os, sys\ndata = os.urandom(40 << 20)\nprint(os.getpid(), flush=True)\nfor line in sys.stdin: pass"
words = [*options.get('wrapper', []), sys.executable, '-c', code, '-f', f'{os.getcwd()}/kernel-{ID}.json']
kernel = subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
print(json.dumps({'kernel': int(kernel.stdout.readline()), 'port': port}), flush=True)
threading.Thread(target=server.serve_forever, args=[3600], daemon=True).start()
for line in sys.stdin:
    kernel.stdin.write(line.encode())
