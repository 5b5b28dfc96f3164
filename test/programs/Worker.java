import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicLong;

/** Worker ENTRIES [idle]: unless idle, threads replace entries for ever; each line checks them all. */
public class Worker {
  static String valueOf(int key) {
    return "{\"id\":" + key + ",\"hash\":\"" + Long.toHexString(key * 0x9e3779b97f4a7c15L) + "\",\"state\":\"active\"}";
  }

  public static void main(String[] args) throws Exception {
    int entries = Integer.parseInt(args[0]);
    var map = new ConcurrentHashMap<Integer, String>();
    var progress = new AtomicLong();
    for (int key = 0; key < entries; key++) map.put(key, valueOf(key));
    for (int index = 0; index < 2 && args.length == 1; index++) {
      new Thread(() -> {
        for (;;) {
          int key = (int) (progress.incrementAndGet() % entries);
          map.put(key, valueOf(key));
        }
      }).start();
    }
    System.out.println("ready");
    for (var input = new BufferedReader(new InputStreamReader(System.in)); input.readLine() != null;) {
      for (long before = progress.get(); args.length == 1 && progress.get() == before;) Thread.sleep(1);
      boolean whole = map.size() == entries;
      for (int key = 0; key < entries; key++) whole &= valueOf(key).equals(map.get(key));
      System.out.println(whole ? "whole" : "broken");
    }
    System.exit(0);
  }
}
