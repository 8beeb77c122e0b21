package server

import (
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"testing"

	"github.com/prometheus/common/expfmt"
	metricnames "github.com/prometheus/common/model"

	"nhcd/internal/clock"
	"nhcd/internal/config"
	"nhcd/internal/launch"
	"nhcd/internal/testenv"
)

func TestMetricsHaveEveryTierAndRoutingRowAndOutliveAReset(t *testing.T) {
	tiers := strings.NewReplacer("dram,", "dram, promotion: fussy,", "pmem,", "pmem, promotion: roi,").Replace(smallTiers)
	s := start(t, "auto", "admin: 127.0.0.1:0\n"+tiers)
	c := connect(t, s)
	keys, reply := storeKeys(c, 10_000, 1000)
	c.expect("get"+keys+"\r\n", reply)
	stats := c.stats("")
	c.expect("stats reset\r\n", "RESET\r\n")

	_, text := testenv.Fetch(t, http.MethodGet, s.adminAddress.String(), "/metrics")
	parser := expfmt.NewTextParser(metricnames.LegacyValidation)
	families, err := parser.TextToMetricFamilies(strings.NewReader(text))
	testenv.Must(t, err)
	for row := range stats {
		if parts := strings.SplitN(row, "_", 3); parts[0] == "tier" || parts[0] == "nhc" {
			name := "nhcd_" + parts[0] + "_" + strings.Replace(parts[2], "_us", "_seconds", 1)
			if families[name] == nil && families[name+"_total"] == nil {
				t.Errorf("%s has no metric", row)
			}
		}
	}
	for _, want := range []string{
		"nhcd_ready 1", `nhcd_tier_emulated{tier="flash"} 0`, "nhcd_get_hits_total 10000", `nhcd_tier_state{state="ok",tier="flash"} 1`,
		`nhcd_nhc_misses_total{tier="dram"} ` + stats["nhc_dram_misses"],
		`nhcd_tier_read_duration_seconds_bucket{tier="flash",le="+Inf"} ` + stats["tier_flash_reads"],
		`nhcd_tier_read_duration_seconds_bucket{tier="flash",le="6.4e-08"} 0`,
	} {
		if !strings.Contains(text, "\n"+want+"\n") {
			t.Errorf("%s is missing", want)
		}
	}
}

func TestHealthIsNotReadyUntilClientsAreServed(t *testing.T) {
	port, err := launch.FreePort(t.Context())
	testenv.Must(t, err)
	cfg, err := config.Parse(fmt.Sprint("listen: 127.0.0.1:0\nadmin: 127.0.0.1:", port))
	testenv.Must(t, err)
	var early string
	s, err := Start(cfg, clock.New(), new(slog.LevelVar), func() error {
		early = fmt.Sprint(testenv.Fetch(t, http.MethodGet, cfg.Admin.String(), "/healthz"))
		return nil
	})
	testenv.Must(t, err)
	defer s.Close()
	if late := fmt.Sprint(testenv.Fetch(t, http.MethodGet, cfg.Admin.String(), "/healthz")); early != "503recovering\n" || late != "200ready\n" {
		t.Errorf("it was %q, and then %q", early, late)
	}
}
