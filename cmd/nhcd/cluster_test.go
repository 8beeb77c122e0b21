package main

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/bradfitz/gomemcache/memcache"

	"nhcd/internal/launch"
	"nhcd/internal/testenv"
)

func freePort(t *testing.T) int {
	port, err := launch.FreePort(t.Context())
	testenv.Must(t, err)
	return port
}

func patientClient(address string) *memcache.Client {
	c := memcache.New(address)
	c.Timeout, c.MaxIdleConns = time.Minute, 8
	return c
}

// startProxy runs twemproxy over some nodes, as docs/scaling.md configures it.
func startProxy(t *testing.T, nodes []*launch.Server) *memcache.Client {
	program := testenv.Program(t, "NUTCRACKER", "nutcracker", "/usr/sbin/nutcracker")
	address := fmt.Sprint("127.0.0.1:", freePort(t))
	yaml := "pool:\n  listen: " + address + "\n  hash: fnv1a_64\n  distribution: ketama\n  auto_eject_hosts: false\n  timeout: 60000\n  servers:\n"
	for i, node := range nodes {
		yaml += fmt.Sprintf("    - %s:1 node%d\n", node.Address, i)
	}
	proxy, err := launch.StartAt(t.Context(), address, program, nil, "-c", writeConfig(t, yaml), "-a", "127.0.0.1", "-s", strconv.Itoa(freePort(t)))
	testenv.Must(t, err)
	t.Cleanup(func() { _, _ = proxy.Stop(syscall.SIGKILL) })
	return patientClient(address)
}

// A pooledKey's value is its version. One client alone uses it.
type pooledKey struct {
	name               string
	onVictim           bool
	acknowledged, sent int
}

func (k *pooledKey) write(c *memcache.Client) error {
	k.sent++
	err := c.Set(&memcache.Item{Key: k.name, Value: fmt.Appendf(nil, "%1000d", k.sent)})
	if err == nil {
		k.acknowledged = k.sent
	}
	return err
}

var errWrongVersion = errors.New("wrong version")

func (k *pooledKey) read(c *memcache.Client) error {
	item, err := c.Get(k.name)
	if err != nil {
		return err
	}
	if version, _ := strconv.Atoi(strings.TrimSpace(string(item.Value))); version < k.acknowledged || version > k.sent {
		return fmt.Errorf("%w %d, after %d was acknowledged", errWrongVersion, version, k.acknowledged)
	}
	return nil
}

func TestNodeBehindTwemproxyIsKilledAndComesBackWarm(t *testing.T) {
	t.Parallel()
	const clients = 4
	var configs []string
	var nodes []*launch.Server
	for i := range 3 {
		configs = append(configs, writeConfig(t, `threads: 1
max_item_size: 64KiB
tiers:
- {kind: dram, size: 2MiB, write_policy: write-through}
- {kind: pmem, size: 16MiB, path: $DIR/pmem}`))
		nodes = append(nodes, startBinary(t, "--config", configs[i]))
	}
	pool, victim := startProxy(t, nodes), patientClient(nodes[0].Address)
	keys, victims := make([]pooledKey, 6000), 0
	for i := range keys {
		k := &keys[i]
		k.name = fmt.Sprint(i, "-key")
		testenv.Must(t, k.write(pool))
		if k.onVictim = k.read(victim) == nil; k.onVictim {
			victims++
		}
	}
	if victims < len(keys)/5 || victims > len(keys)/2 {
		t.Fatalf("the first node has %d of %d keys", victims, len(keys))
	}

	var (
		running          sync.WaitGroup
		done             atomic.Bool
		served, failures atomic.Int64
	)
	for first := range clients {
		running.Go(func() {
			for i := first; !done.Load(); i += clients {
				k := &keys[i%len(keys)]
				err := k.read(pool)
				if err == nil && i%7 == 0 {
					err = k.write(pool)
				}
				switch {
				case err == nil:
					served.Add(1)
				case k.onVictim && !errors.Is(err, errWrongVersion):
					failures.Add(1)
				default:
					t.Errorf("%s, on the victim %v: %v", k.name, k.onVictim, err)
				}
			}
		})
	}
	stop := func() {
		done.Store(true)
		running.Wait()
	}
	defer stop()
	serve := func() {
		from := served.Load()
		testenv.Eventually(t, "requests to be served", func() bool { return served.Load() > from+int64(len(keys)) })
	}

	serve()
	_, _ = nodes[0].Stop(syscall.SIGKILL)
	serve()
	restarted, err := launch.StartAt(t.Context(), nodes[0].Address, binary, nil, "-l", nodes[0].Address, "--config", configs[0])
	testenv.Must(t, err)
	defer func() { _, _ = restarted.Stop(syscall.SIGKILL) }()
	serve()
	stop()

	for i := range keys {
		// A write that the kill cut short may have taken the old value with it.
		k := &keys[i]
		if err := k.read(pool); err != nil && (k.sent == k.acknowledged || !errors.Is(err, memcache.ErrCacheMiss)) {
			t.Errorf("%s: %v", k.name, err)
		}
	}
	if failures.Load() == 0 {
		t.Error("no request noticed the kill")
	}
}
