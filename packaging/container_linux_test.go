package main

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/bradfitz/gomemcache/memcache"

	"nhcd/internal/launch"
	"nhcd/internal/testenv"
)

func TestImageInPodman(t *testing.T) {
	p := loadImage(t)

	t.Run("by default it is a confined memcached with one port", func(t *testing.T) {
		c := p.start(t, nil)
		status := c.proc(t, "status")
		for _, want := range []string{"Name:\tmemcached\n", "Uid:\t11211\t", "Gid:\t11211\t", "Seccomp:\t2\n"} {
			if !strings.Contains(status, want) {
				t.Errorf("the process lacks %q: %s", want, status)
			}
		}
		if c.hasAdminPort(t) {
			t.Error("the admin port is open")
		}
		if version := p.must(t, "exec", c.name, "memcached", "-V"); version != "memcached 1.6.45" {
			t.Errorf("the memcached on the path is %q", version)
		}
	})

	t.Run("started as root it becomes the user of -u", func(t *testing.T) {
		c := p.start(t, []string{"--user=root", "--cap-add=setuid,setgid"}, "memcached", "-u", "memcache")
		if status := c.proc(t, "status"); !strings.Contains(status, "Uid:\t11211\t") {
			t.Error(status)
		}
	})

	t.Run("the shipped configuration has its tiers in the volume and an admin port", func(t *testing.T) {
		c := p.start(t, []string{"--env=NHCD_TIERS_1_SIZE=16MiB", "--env=NHCD_TIERS_2_SIZE=16MiB"}, "--config", "/config.yaml")
		if !c.hasAdminPort(t) {
			t.Error("the admin port is closed")
		}
		_, err := os.Stat(filepath.Join("/proc", c.pid, "root/data/flash"))
		testenv.Must(t, err)
		p.must(t, "exec", c.name, "/nhcd", "--check", "--config", "/config.yaml")
	})

	t.Run("it takes the place of Loki's chunk cache and restarts warm", func(t *testing.T) { replacesChunkCache(t, p) })
}

// The chunks are more than twice the memory, and fit in the file.
const (
	megabytes, clients, chunksEach = 256, 100, 4
	chunkSize                      = 1_500_000
)

// chunkCacheFlags are as Loki's chart writes them, some with their arguments in one word.
func chunkCacheFlags(megabytes int, volume string) []string {
	return []string{
		fmt.Sprint("-m ", megabytes), "--extended=modern,track_sizes,ext_path=" + volume + "/file:1G,ext_wbuf_size=16",
		"-I 5m", "-c 16384", "-v",
	}
}

func replacesChunkCache(t *testing.T, p *podman) {
	noise := make([]byte, chunkSize+clients*chunksEach)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise) // cannot fail
	chunk := func(n int) *memcache.Item {
		return &memcache.Item{Key: fmt.Sprint("chunk", n), Value: noise[n:][:chunkSize]}
	}
	check := func(client *memcache.Client, n int) error {
		item, err := client.Get(chunk(n).Key)
		if err == nil && !bytes.Equal(item.Value, chunk(n).Value) {
			err = errors.New("the value is wrong")
		}
		return err
	}
	limit := fmt.Sprint(megabytes*12/10, "m")
	options := []string{"--memory", limit, "--memory-swap", limit, "--volume", volumeOfMemcached(t, noise) + ":/data", "--env=NHCD_RESTART=warm"}
	flags := append(chunkCacheFlags(megabytes, "/data"), "-u 11211")

	first := p.start(t, options, flags...)
	forEachChunk(t, first, "set and get", func(client *memcache.Client, n int) error {
		if err := client.Set(chunk(n)); err != nil {
			return err
		}
		return check(client, n)
	})
	forEachChunk(t, first, "get again", check)
	first.stop(t)
	p.must(t, "rm", first.name)

	second := p.start(t, options, flags...)
	forEachChunk(t, second, "get from the next container", check)
	second.stop(t)
}

// forEachChunk runs all clients at once, each on its own chunks.
func forEachChunk(t *testing.T, c *container, what string, use func(client *memcache.Client, n int) error) {
	t.Helper()
	var running sync.WaitGroup
	failures := make(chan error, clients*chunksEach)
	for first := range clients {
		running.Go(func() {
			client := c.client()
			defer client.Close()
			for n := first; n < clients*chunksEach; n += clients {
				if err := use(client, n); err != nil {
					failures <- fmt.Errorf("chunk %d: %w", n, err)
				}
			}
		})
	}
	running.Wait()
	if failed := len(failures); failed > 0 {
		t.Fatalf("%s: %d failed, first %v", what, failed, <-failures)
	}
}

// volumeOfMemcached returns a folder in which memcached has stored items, as the image's user.
func volumeOfMemcached(t *testing.T, value []byte) string {
	volume := t.TempDir()
	file := filepath.Join(volume, "file")
	// With little memory it soon writes to the file.
	flags := append(chunkCacheFlags(64, volume), "-c", "64")
	s, err := launch.Start(t.Context(), testenv.Program(t, "MEMCACHED", "memcached"), nil, flags...)
	testenv.Must(t, err)
	defer func() { _, _ = s.Stop(syscall.SIGTERM) }()
	client, n := memcache.New(s.Address), 0
	client.Timeout = time.Minute
	testenv.Eventually(t, "memcached to write to its file", func() bool {
		n++
		_ = client.Set(&memcache.Item{Key: fmt.Sprint("old", n), Value: value}) // fails if its memory is full
		var status syscall.Stat_t
		testenv.Must(t, syscall.Stat(file, &status))
		stats, err := launch.ReadStats(t.Context(), s.Address)
		testenv.Must(t, err)
		return stats.Number("extstore_bytes_written") > 48<<20 && status.Blocks > 0
	})
	testenv.Must(t, errors.Join(os.Chown(volume, imageUser, imageUser), os.Chown(file, imageUser, imageUser)))
	return volume
}
