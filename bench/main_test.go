package main

import (
	"encoding/csv"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"nhcd/internal/testenv"
)

func TestExperimentWritesItsDataAndPlotAndCleansUp(t *testing.T) {
	out, scratch := t.TempDir(), t.TempDir()
	testenv.Must(t, run([]string{"--quick", "--duration", "100ms", "--warm-up", "100ms", "--out", out, "--scratch", scratch, "ycsb"}))
	data, err := os.ReadFile(filepath.Join(out, "ycsb.csv"))
	testenv.Must(t, err)
	rows, err := csv.NewReader(strings.NewReader(string(data))).ReadAll()
	testenv.Must(t, err)
	if want := 1 + 2*len(ycsbMixes); len(rows) != want || !strings.Contains(string(data), "emulated") {
		t.Errorf("want %d rows, marked as emulated; got %s", want, data)
	}
	if plot, _ := os.ReadFile(filepath.Join(out, "ycsb.svg")); !strings.Contains(string(plot), ">adaptive<") {
		t.Errorf("the plot has no legend: %.200s", plot)
	}
	if left, _ := os.ReadDir(scratch); len(left) > 0 {
		t.Errorf("left %v behind", left)
	}
}

// The third panel of the paper's Figure 3 has devices of 100 and 50 operations a second.
func TestModelGivesThePapersFigures(t *testing.T) {
	h := hierarchy{{read: 100, write: 100}, {read: 50, write: 50}}
	for name, c := range map[string]struct{ got, want float64 }{
		"caching, one at a time":   {h.predict(1, 0.8, 0.2), 100 * 50 / (0.8*50 + 0.2*150)},
		"caching, many":            {h.predict(128, 0.8, 0.2), 100},
		"splitting, one at a time": {h.predict(1, 0.5, 0), 1 / (0.5/50 + 0.5/100)},
		"splitting, many":          {h.predict(128, 2.0/3, 0), 150},
	} {
		if math.Abs(c.got-c.want) > 1e-6 {
			t.Errorf("%s: got %v, want %v", name, c.got, c.want)
		}
	}
}

func TestUnknownExperimentIsNamed(t *testing.T) {
	if _, err := choose([]string{"paper", "sped"}); err == nil || !strings.Contains(err.Error(), `"sped"`) {
		t.Errorf("got %v", err)
	}
}
