// Sends a value that is too large through spymemcached, and then goes on.
// Arguments: host:port, and text or binary.

import java.util.Arrays;
import java.util.concurrent.ExecutionException;
import net.spy.memcached.AddrUtil;
import net.spy.memcached.ConnectionFactoryBuilder;
import net.spy.memcached.MemcachedClient;
import net.spy.memcached.transcoders.SerializingTranscoder;

public class UseSpymemcached {
    static void check(String what, boolean holds) {
        if (!holds) {
            throw new AssertionError(what);
        }
    }

    static void use(String address, String protocol) throws Exception {
        SerializingTranscoder uncompressed = new SerializingTranscoder(64 << 20);
        uncompressed.setCompressionThreshold(Integer.MAX_VALUE);
        MemcachedClient client = new MemcachedClient(new ConnectionFactoryBuilder()
            .setProtocol(ConnectionFactoryBuilder.Protocol.valueOf(protocol.toUpperCase(java.util.Locale.ROOT)))
            .setTranscoder(uncompressed).setOpTimeout(20_000).setMaxReconnectDelay(1).build(), AddrUtil.getAddresses(address));

        byte[] value = new byte[100_000];
        for (int round = 1; round <= 2; round++) {
            boolean stored;
            try {
                // More than the sockets hold, so that an early answer finds the client still writing.
                stored = client.set("large", 0, new byte[16 << 20]).get();
            } catch (ExecutionException refusal) {
                stored = false;
            }
            check("the large value is refused", !stored);
            Arrays.fill(value, (byte) round);
            check("a set after the refusal", client.set("small", 0, value).get());
            check("a get after the refusal", Arrays.equals((byte[]) client.get("small"), value));
            check("the large value is absent", client.get("large") == null);
        }
        check("the client's thread lives", client.getConnection().isAlive());
    }

    public static void main(String[] args) {
        // The client's thread would keep the process alive.
        try {
            use(args[0], args[1]);
        } catch (Throwable failure) {
            failure.printStackTrace();
            System.exit(1);
        }
        System.exit(0);
    }
}
