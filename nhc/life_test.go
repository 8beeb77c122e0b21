package nhc

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"nhcd/internal/testenv"
)

// A life is all that happens to one store, drawn from a seed: commands, flushes, stops, kills,
// changes to its files and its clock, and faults. It runs in virtual time, with the real
// timeouts, on real files.
//
//	life_test.go        draws lives, and shrinks one that fails
//	life_steps_test.go  what can happen; a new feature adds its steps here
//	life_faults_test.go the steps that are faults of a device
//	life_server_test.go starts and ends the cache, and acts as its operator
//	life_disk_test.go   the files, and their faults
//	life_model_test.go  what each key may hold

var (
	lifeCrashes = flag.Int("life-crashes", testenv.Sized(80, 400), "draw lives until they have had this many crashes")
	lifeSeed    = flag.Uint64("life-seed", 0, "live only the life with this seed")
)

const stepsPerLife = 60

// A step draws its details from its own seed, and is valid after any others. So leaving
// steps out changes the rest little.
type step struct {
	kind int // in stepKinds
	seed uint64
}

// drawSteps leaves some kinds out of each life, so that the others meet more often.
func drawSteps(seed uint64) (steps []step) {
	random := rand.New(rand.NewPCG(seed, 1))
	var bag []int
	for kind, k := range stepKinds {
		if k.always || random.IntN(2) == 0 {
			bag = append(bag, slices.Repeat([]int{kind}, k.weight)...)
		}
	}
	for range stepsPerLife {
		steps = append(steps, step{pick(random, bag...), random.Uint64()})
	}
	return steps
}

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

// An outcome is what came of a life.
type outcome struct {
	failure            string
	story              []string
	crashes, recovered int
}

// A failure ends a life, and not the test, which goes on to shrink it.
type failure string

type lifeTB struct{ testing.TB }

func (lifeTB) Fatal(args ...any)                 { panic(failure(fmt.Sprint(args...))) }
func (lifeTB) Fatalf(format string, args ...any) { panic(failure(fmt.Sprintf(format, args...))) }
func (lifeTB) Cleanup(func())                    {}

func live(t *testing.T, seed uint64, steps []step) (o outcome) {
	folder := t.TempDir()
	defer os.RemoveAll(folder)
	// Virtual time stands still while a goroutine spins, or waits for a mutex.
	defer time.AfterFunc(time.Minute, func() {
		debug.SetTraceback("all")
		panic(fmt.Sprintf("-life-seed %d hangs:\n\t%s", seed, strings.Join(o.story, "\n\t")))
	}).Stop()

	synctest.Test(t, func(t *testing.T) {
		l := newLife(lifeTB{t}, folder, seed, &o)
		defer func() {
			switch cause := recover().(type) {
			case nil:
			case failure:
				o.failure = string(cause)
			default:
				panic(cause)
			}
			l.bury()
		}()
		for _, s := range steps {
			l.random = rand.New(rand.NewPCG(s.seed, 2))
			stepKinds[s.kind].do(l)
		}
		l.disk.heal()
		l.checkAll()
	})
	return o
}

// shrink leaves out ever smaller runs of steps, as long as the life still fails. The movers'
// timing is not seeded, so each candidate gets a few tries.
func shrink(t *testing.T, seed uint64, steps []step, failed outcome) outcome {
	const tries = 3
	for size := len(steps) / 2; size > 0; size /= 2 {
		for end := len(steps); end > 0; end -= size {
			fewer := slices.Delete(slices.Clone(steps), max(0, end-size), end)
			for range tries {
				if o := live(t, seed, fewer); o.failure != "" {
					steps, failed = fewer, o
					break
				}
			}
		}
	}
	return failed
}

func TestNoLifeOfAStoreServesAStaleValueOrHangs(t *testing.T) {
	if testenv.RaceDetector {
		t.Skip("the race detector does atomic stores in C, where a page that faults ends the process")
	}
	t.Parallel()
	seeds, wanted := rand.New(rand.NewPCG(testenv.Seed(t), 0)), *lifeCrashes
	lives, crashes, recovered := 0, 0, 0
	for ; crashes < wanted && (*lifeSeed == 0 || lives == 0); lives++ {
		seed := *lifeSeed
		if seed == 0 {
			seed = seeds.Uint64()
		}
		steps := drawSteps(seed)
		o := live(t, seed, steps)
		if o.failure != "" {
			o = shrink(t, seed, steps, o)
			t.Fatalf("-life-seed %d fails: %s\n\t%s", seed, o.failure, strings.Join(o.story, "\n\t"))
		}
		crashes, recovered = crashes+o.crashes, recovered+o.recovered
	}
	if t.Logf("%d lives, %d crashes, %d items recovered", lives, crashes, recovered); recovered < 10*crashes && *lifeSeed == 0 {
		t.Error("so few items came back that little was checked")
	}
}
