import java.util.HashMap;

/** Builds an index, and then waits for questions that never come. */
public class Indexer {
  public static void main(String[] args) throws InterruptedException {
    var index = new HashMap<String, long[]>();
    for (int word = 0; word < 1_500_000; word++) index.put("word" + word, new long[] {word, word * 31L, 0, 0});
    while (!index.isEmpty()) Thread.sleep(3_600_000);
  }
}
