package main

import (
	"bufio"
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"nhcd/internal/launch"
	"nhcd/internal/testenv"
)

var crashRounds = flag.Int("crash-rounds", 12, "how often the crash test kills the server")

// A state is what a key holds. The zero value is nothing.
type state struct {
	version int
	expiry  int64
	touched bool // so that after a kill it may expire earlier
}

func valueAt(version int) string {
	return strings.Repeat(fmt.Sprintf("%9d,", version), 1+version*7919%200)
}

// A writer owns some keys, so it knows what each may hold: what it was last told, or
// what a request that was never answered would have made of it. Or nothing.
type writer struct {
	id      int
	random  *rand.Rand
	may     [][]state
	version int
}

// A change is a request, and what it does to a key's state.
type change struct {
	key     int
	request string
	apply   func(state) state
}

func (w *writer) key(n int) string { return fmt.Sprint("w", w.id, ":", n) }

func (w *writer) nextChange() change {
	n := w.random.IntN(len(w.may))
	w.version++
	// An expiry is absolute and unlike any other, so that it shows a touch undone.
	version, expiry := w.version, time.Now().Unix()+10_000_000+int64(w.version%1000)*1000
	switch w.random.IntN(8) {
	case 0:
		return change{n, "md " + w.key(n) + "\r\n", func(state) state { return state{} }}
	case 1:
		return change{n, fmt.Sprintf("mg %s T%d\r\n", w.key(n), expiry), func(s state) state { return state{s.version, expiry, true} }}
	case 2:
		return change{n, "mg " + w.key(n) + "\r\n", func(s state) state { return s }}
	default:
		value := valueAt(version)
		return change{n, fmt.Sprintf("ms %s %d T%d\r\n%s\r\n", w.key(n), len(value), expiry, value), func(state) state { return state{version, expiry, false} }}
	}
}

// write makes changes until the server dies.
func (w *writer) write(c *client) {
	for {
		changes, requests := make([]change, 16), ""
		for i := range changes {
			changes[i] = w.nextChange()
			requests += changes[i].request
		}
		_, _ = io.WriteString(c, requests) // reading fails too
		var err error
		for _, ch := range changes {
			var after []state
			for _, before := range w.may[ch.key] {
				after = append(after, ch.apply(before))
			}
			var reply string
			if err == nil {
				reply, err = c.replies.ReadString('\n')
			}
			switch {
			case err != nil:
				after = append(after, w.may[ch.key]...)
			case reply != "HD\r\n":
				after = []state{{}}
			}
			w.may[ch.key] = after
		}
		if err != nil {
			return
		}
	}
}

// check reads every key, and returns how many there are. What it sees is then settled.
func (w *writer) check(t *testing.T, c *client) (found int) {
	var requests strings.Builder
	for n := range w.may {
		requests.WriteString("mg " + w.key(n) + " t v u\r\n")
	}
	asked := time.Now().Unix()
	replies := bufio.NewScanner(strings.NewReader(c.ask(requests.String())))
	for n := range w.may {
		seen := state{}
		if replies.Scan(); replies.Text() != "EN" {
			_, ttl, _ := strings.Cut(replies.Text(), " t")
			left, _ := strconv.ParseInt(ttl, 10, 64)
			replies.Scan()
			i := slices.IndexFunc(w.may[n], func(s state) bool {
				return s.version != 0 && valueAt(s.version) == replies.Text() && s.expiry-left >= asked-1 && (s.touched || s.expiry-left <= time.Now().Unix()+1)
			})
			if i < 0 {
				t.Fatalf("%s is stale: it has %.10q until %d, and may hold %v", w.key(n), replies.Text(), asked+left, w.may[n])
			}
			seen, found = w.may[n][i], found+1
		}
		w.may[n] = []state{seen}
	}
	return found
}

func TestKillAtRandomMomentsNeverUndoesWhatWasAcknowledged(t *testing.T) {
	config := writeConfig(t, `max_item_size: 16KiB
threads: 2
nhc: {scheduler: fixed, load_admit: 0.6}
tiers:
- {kind: dram, size: 1MiB}
- {kind: pmem, size: 2MiB, path: $DIR/pmem}
- {kind: flash, size: 8MiB, path: $DIR/flash}`)
	random := rand.New(rand.NewPCG(testenv.Seed(t), 0))
	writers := make([]*writer, 4)
	for id := range writers {
		writers[id] = &writer{id: id, random: rand.New(rand.NewPCG(random.Uint64(), 0)), may: slices.Repeat([][]state{{{}}}, 1500)}
	}
	recovered := 0
	for round := range *crashRounds {
		t.Setenv("NHCD_ENGINE", []string{"auto", "evio"}[round%2])
		t.Setenv("NHCD_TIERS_0_WRITE_POLICY", []string{"write-back", "write-through", "write-around"}[round%3])
		killWhileStarting(t, config, time.Duration(random.IntN(40_000))*time.Microsecond)

		s := startBinary(t, "--config", config)
		var running sync.WaitGroup
		clients := make([]*client, len(writers))
		for i, w := range writers {
			clients[i] = dial(t, s.Address)
			recovered += w.check(t, clients[i])
		}
		// Some rounds begin with a flush, and some of those end at once.
		lasts := time.Duration(random.IntN(500)) * time.Millisecond
		if random.IntN(6) == 0 {
			clients[0].ask("flush_all\r\n")
			lasts *= time.Duration(random.IntN(2))
			for _, w := range writers {
				w.may = slices.Repeat([][]state{{{}}}, len(w.may))
			}
		}
		for i, w := range writers {
			running.Go(func() { w.write(clients[i]) })
		}
		time.Sleep(lasts)
		if random.IntN(4) == 0 { // and some die while they stop
			testenv.Must(t, syscall.Kill(s.PID(), syscall.SIGTERM))
			time.Sleep(time.Duration(random.IntN(20_000)) * time.Microsecond)
		}
		if log, _ := s.Stop(syscall.SIGKILL); strings.Contains(log, "level=WARN") || strings.Contains(log, "level=ERROR") {
			t.Fatalf("round %d: %s", round, log)
		}
		running.Wait()
		for _, c := range clients {
			_ = c.Close()
		}
	}
	if t.Logf("%d items were recovered and checked", recovered); recovered < 1000**crashRounds {
		t.Errorf("only %d items came back in %d rounds", recovered, *crashRounds)
	}
}

func killWhileStarting(t *testing.T, config string, after time.Duration) {
	server := exec.CommandContext(t.Context(), binary, "--config", config, "-p", "-1")
	testenv.Must(t, server.Start())
	time.Sleep(after)
	testenv.Must(t, server.Process.Kill())
	if err := server.Wait(); server.ProcessState.Exited() {
		t.Fatalf("the server ended by itself: %v", err)
	}
}

func TestMemoryFileAloneIsRestartable(t *testing.T) {
	file := writeConfig(t, "") // Bitnami's chart makes it empty
	var first string
	for _, signal := range []syscall.Signal{syscall.SIGUSR1, syscall.SIGTERM, syscall.SIGINT, syscall.SIGKILL} {
		s := startBinary(t, "--memory-file="+file, "-m", "32")
		c := dial(t, s.Address)
		if first == "" {
			first = c.ask("set k 5 0 2 noreply\r\nhi\r\ngets k\r\n")
		} else if got := c.ask("gets k\r\n"); got != first {
			t.Errorf("the item came back as %q, want %q", got, first)
		}
		_, _ = s.Stop(signal) // the next start shows how that went
	}
	stats, err := launch.ReadStats(t.Context(), startBinary(t, "-e", file).Address)
	if testenv.Must(t, err); stats["curr_items"] != "0" {
		t.Errorf("%s items outlived a crash", stats["curr_items"])
	}
}

func TestCopyFromTheMiddleOfARunIsKnownAlsoAfterDroppingRoot(t *testing.T) {
	if os.Geteuid() != 0 {
		testenv.Missing(t, "-u takes root")
	}
	config := writeConfig(t, "tiers: [{kind: dram, size: 8m, write_policy: write-through}, {kind: pmem, size: 8m, path: $DIR/pmem}]")
	path := filepath.Join(filepath.Dir(config), "pmem")
	s := startBinary(t, "--config", config, "-u", "nobody")
	c := dial(t, s.Address)
	c.ask("set k 0 0 1\r\nv\r\n")
	earlier, err := os.ReadFile(path)
	testenv.Must(t, err)
	c.ask("delete k\r\n")
	_, err = s.Stop(syscall.SIGTERM)
	testenv.Must(t, errors.Join(err, os.WriteFile(path, earlier, 0o600)))
	if got := dial(t, startBinary(t, "--config", config).Address).ask("mg k\r\n"); got != "EN\r\n" {
		t.Errorf("the deleted key gives %q", got)
	}
}
