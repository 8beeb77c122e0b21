package server

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"nhcd/internal/testenv"
)

// A call is one request of a concurrent history. Values are numbers, and 0 is none.
type call struct {
	verb, key     string
	value, ifItIs uint64
}

// register is the model of one key. The tiers are large enough to evict nothing, so
// nothing explains a miss but a delete. A version's CAS is its value.
var register = porcupine.Model{
	Partition: func(history []porcupine.Operation) (parts [][]porcupine.Operation) {
		byKey := map[string][]porcupine.Operation{}
		for _, op := range history {
			c, _ := op.Input.(call)
			byKey[c.key] = append(byKey[c.key], op)
		}
		for _, part := range byKey {
			parts = append(parts, part)
		}
		return parts
	},
	Init: func() any { return uint64(0) },
	Step: func(state, input, output any) (bool, any) {
		held, _ := state.(uint64)
		c, _ := input.(call)
		want, next := "HD", c.value
		switch {
		case c.verb == "get" || c.verb == "touch":
			want, next = fmt.Sprint(held), held
		case c.verb == "add" && held != 0:
			want, next = "NS", held
		case (c.verb == "cas" || c.verb == "delete") && held == 0:
			want, next = "NF", held
		case c.verb == "cas" && held != c.ifItIs:
			want, next = "EX", held
		}
		return output == want, next
	},
}

func (c call) request() string {
	switch value := valueOf(int(c.value), 2000); c.verb {
	case "get":
		return "mg " + c.key + " v c\r\n"
	case "touch":
		return fmt.Sprintf("mg %s v c T%d\r\n", c.key, 10_000+c.ifItIs%1000)
	case "delete":
		return "md " + c.key + "\r\n"
	default:
		mode := map[string]string{"set": "MS", "add": "ME", "cas": fmt.Sprint("C", max(1, c.ifItIs))}[c.verb]
		return fmt.Sprintf("ms %s %d E%d %s\r\n%s\r\n", c.key, len(value), c.value, mode, value)
	}
}

// outcome reads one reply. For a read that is the value's number, once it is seen whole.
func (c *client) outcome() string {
	line, _ := c.replies.ReadString('\n')
	cas, isValue := strings.CutPrefix(strings.TrimSpace(line), "VA 2000 c")
	if !isValue {
		return strings.Replace(strings.TrimSpace(line), "EN", "0", 1)
	}
	n, _ := strconv.Atoi(cas)
	if value, _ := c.replies.ReadString('\n'); value != valueOf(n, 2000)+"\r\n" {
		return "a torn value"
	}
	return cas
}

// recordHistory has clients contend for keys while filler keeps all items on the move.
func recordHistory(t *testing.T, s *Server, calls int) (history []porcupine.Operation) {
	const clients, keys = 6, 1500
	var (
		running, filling sync.WaitGroup
		mu               sync.Mutex
		done             atomic.Bool
		lastValue        atomic.Uint64
	)
	lastValue.Store(1)
	filler, fill := connect(t, s), newStream(t, nil)
	filling.Go(func() {
		for ; !done.Load(); fill.fillers %= 1000 {
			filler.exchange(fill.filler())
		}
	})
	started := time.Now()
	for id := range clients {
		c, random := connect(t, s), rand.New(rand.NewPCG(testenv.Seed(t), uint64(id)))
		running.Go(func() {
			seen := map[string]uint64{}
			for made := 0; made < calls; {
				batch, requests := make([]call, 1+random.IntN(8)), ""
				for i := range batch {
					// The keys that are fought over change, so that they are met in every tier.
					n := []int{random.IntN(keys), int(lastValue.Load()/8+random.Uint64N(3)) % keys}[random.IntN(2)]
					verb := strings.Fields("get get get get get touch set set add cas delete")[random.IntN(11)]
					batch[i] = call{verb: verb, key: fmt.Sprint("k", n), ifItIs: seen[fmt.Sprint("k", n)]}
					if verb == "set" || verb == "add" || verb == "cas" {
						batch[i].value = lastValue.Add(1)
					}
					requests += batch[i].request()
				}
				sent := time.Since(started)
				c.send(requests)
				for _, input := range batch {
					output := c.outcome()
					seen[input.key], _ = strconv.ParseUint(output, 10, 64)
					op := porcupine.Operation{ClientId: id, Input: input, Call: int64(sent), Output: output, Return: int64(time.Since(started))}
					mu.Lock()
					history, made = append(history, op), made+1
					mu.Unlock()
				}
			}
		})
	}
	running.Wait()
	done.Store(true)
	filling.Wait()
	return history
}

func TestConcurrentHistoriesAreLinearizable(t *testing.T) {
	t.Parallel()
	onEachEngineAndPolicy(t, func(t *testing.T, engine, policy string) {
		promotion := map[string]string{"write-back": "always", "write-through": "fussy", "write-around": "roi, roi: {period: 50ms}"}[policy]
		tiers := strings.NewReplacer("{kind", "{write_policy: "+policy+", promotion: "+promotion+", kind", "64MiB", "16MiB").Replace(smallTiers)
		s := start(t, engine, "max_item_size: 16KiB\nnhc: {scheduler: fixed, load_admit: 0.5}"+tiers)
		history := recordHistory(t, s, 5000)
		if result := porcupine.CheckOperationsTimeout(register, history, time.Minute); result != porcupine.Ok {
			t.Errorf("the history is %s", result)
		}
		stats := connect(t, s).stats("")
		for _, name := range []string{"tier_dram_reads", "tier_flash_reads", "nhc_dram_shed", "nhc_dram_promotions", "extstore_page_reclaims"} {
			if stats.Number(name) == 0 {
				t.Errorf("%s is 0, so the history proves less than it should", name)
			}
		}
	})
}
