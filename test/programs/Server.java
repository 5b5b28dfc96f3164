// An HTTP server that says its port. Meanwhile its main thread `returns`, `reads` input beside a helper that sleeps,
// sleeps between `steps`, or `joins` a thread that does.
import com.sun.net.httpserver.HttpServer;
import java.net.InetSocketAddress;
import java.util.concurrent.locks.LockSupport;

public class Server {
  public static void main(String[] args) throws Exception {
    var server = HttpServer.create(new InetSocketAddress("127.0.0.1", 0), 0);
    server.createContext("/", exchange -> {
      exchange.sendResponseHeaders(200, 0);
      exchange.getResponseBody().write("answer".getBytes());
      exchange.close();
    });
    server.start();
    System.out.println(server.getAddress().getPort());
    var sleeper = new Thread(() -> {
      while (true) LockSupport.parkNanos(500_000_000);
    });
    switch (args[0]) {
      case "steps" -> sleeper.run();
      case "joins" -> {
        sleeper.start();
        sleeper.join();
      }
      case "reads" -> {
        sleeper.start();
        System.in.read();
      }
    }
  }
}
