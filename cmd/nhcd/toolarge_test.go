package main

import (
	"cmp"
	"os"
	"strings"
	"testing"

	"github.com/bradfitz/gomemcache/memcache"

	"nhcd/internal/launch"
	"nhcd/internal/testenv"
)

// These clients lose their place if a refusal comes while they are still sending the value.

func TestTwemproxyGoesOnAfterAValueThatIsTooLarge(t *testing.T) {
	pool := startProxy(t, []*launch.Server{startBinary(t)})
	for _, size := range []int{2 << 20, 16 << 20, 2 << 20, 16 << 20} {
		err := pool.Set(&memcache.Item{Key: "large", Value: make([]byte, size)})
		if err == nil || !strings.Contains(err.Error(), "object too large for cache") {
			t.Fatalf("a set of %d bytes gave %v", size, err)
		}
		testenv.Must(t, pool.Set(&memcache.Item{Key: "small", Value: []byte("v"), Flags: uint32(size)}))
		if item, err := pool.Get("small"); err != nil || item.Flags != uint32(size) {
			t.Fatalf("after a set of %d bytes, a get gave %v, %v", size, item, err)
		}
	}
}

func TestSpymemcachedGoesOnAfterAValueThatIsTooLarge(t *testing.T) {
	t.Parallel()
	java := testenv.Program(t, "JAVA", "java")
	if modules, _ := runToEnd(t, java, "--list-modules"); !strings.Contains(modules, "jdk.compiler") {
		testenv.Missing(t, "%s cannot run source files; install a JDK, or set JAVA", java)
	}
	jar := cmp.Or(os.Getenv("SPYMEMCACHED"), "/usr/share/java/spymemcached.jar")
	if _, err := os.Stat(jar); err != nil {
		testenv.Missing(t, "%v; install libspymemcached-java, or set SPYMEMCACHED to its jar", err)
	}
	for _, protocol := range []string{"text", "binary"} {
		t.Run(protocol, func(t *testing.T) {
			// With assertions, the client also checks the state of each operation that it reads for.
			if output, code := runToEnd(t, java, "-ea", "-cp", jar, "testdata/UseSpymemcached.java", startBinary(t).Address, protocol); code != 0 {
				t.Error(output)
			}
		})
	}
}
