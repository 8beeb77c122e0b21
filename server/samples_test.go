package server

import (
	"fmt"
	"math"
	"math/rand/v2"
	"net/http"
	"strings"
	"testing"

	"nhcd/internal/testenv"
)

// lookAside asks for keys at random, and stores those that miss.
func (c *client) lookAside(keys, gets, valueSize int) {
	const together = 200
	random, value := rand.New(rand.NewPCG(testenv.Seed(c.t), uint64(gets))), valueOf(0, valueSize)
	for range gets / together {
		var asked, refills strings.Builder
		for n := range together {
			fmt.Fprintf(&asked, "mg %d k\r\n", random.IntN(keys/together)*together+n)
		}
		for line := range strings.Lines(c.exchange(asked.String())) {
			if key, missed := strings.CutPrefix(line, "EN k"); missed {
				refills.WriteString(set(strings.TrimSpace(key), value))
			}
		}
		c.send(refills.String())
	}
}

func TestCurveOfAUniformLoadFollowsTheSizeAndStartsAnewAtAReset(t *testing.T) {
	t.Parallel()
	testenv.Bulk(t)
	c := connect(t, start(t, "auto", "tiers: [{kind: dram, size: 16MiB}]"))
	c.lookAside(20_000, 100_000, 2000)
	c.expect("stats reset\r\nstats curve\r\n", "RESET\r\nSTAT curve_status too_few_samples\r\nSTAT curve_gets 0\r\nEND\r\n")
	c.lookAside(20_000, 50_000, 2000)
	curve, seen := c.stats("curve"), c.stats("").Number("get_hits")/50_000
	for _, percent := range []int{25, 50, 100, 200, 400} {
		got, want := curve.Number(fmt.Sprint("hit_ratio_at_", percent)), min(seen*float64(percent)/100, 1)
		if math.Abs(got-want) > 0.06 || curve.Number(fmt.Sprint("tier_dram_share_at_", percent)) != got {
			t.Errorf("at %d%% the hit ratio would be about %.3f: %v", percent, want, curve)
		}
	}
}

func TestHotKeyIsNamedOnlyToThoseWhoMayDump(t *testing.T) {
	s := start(t, "auto", "admin: 127.0.0.1:0")
	c := connect(t, s)
	c.expect(set("secret/é", "value"), "")
	c.exchange(strings.Repeat("get secret/é secret/é secret/é other\r\n", 100))
	if hot := c.stats("hotkeys"); hot["hot_1_key"] != "secret%2F%C3%A9" || hot["hot_2_key"] != "other" || math.Abs(hot.Number("hot_1_bytes")/hot.Number("hot_1_requests")-5) > 0.5 {
		t.Errorf("the hot keys are %v", hot)
	}
	_, metrics := testenv.Fetch(t, http.MethodGet, s.adminAddress.String(), "/metrics")
	if strings.Contains(metrics, "secret") || !strings.Contains(metrics, "\nnhcd_hot_key_share 0.7") {
		t.Errorf("the metrics are %s", metrics)
	}
	connect(t, start(t, "auto", "allow: {dump: false}")).expect("stats hotkeys\r\n", "CLIENT_ERROR stats hotkeys not allowed\r\n")
}
