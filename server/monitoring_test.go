package server

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"nhcd/internal/testenv"
)

const alertsFile, dashboardFile = "../docs/alerts.yaml", "../docs/grafana.json"

func TestEveryMetricThatAlertsAndDashboardNameExists(t *testing.T) {
	s := start(t, "auto", "admin: 127.0.0.1:0\n"+smallTiers)
	connect(t, s).exchange(strings.Repeat("get k\r\n", 1000)) // for the curves
	_, metrics := testenv.Fetch(t, http.MethodGet, s.adminAddress.String(), "/metrics")
	for _, path := range []string{alertsFile, dashboardFile} {
		text, err := os.ReadFile(path)
		testenv.Must(t, err)
		names := regexp.MustCompile(`\bnhcd_\w+`).FindAllString(string(text), -1)
		if len(names) < 10 {
			t.Errorf("%s names only %v", path, names)
		}
		for _, name := range names {
			if !strings.Contains(metrics, "\n"+name+" ") && !strings.Contains(metrics, "\n"+name+"{") {
				t.Errorf("%s names %s, which is no metric", path, name)
			}
		}
	}
}

func TestPromtoolAcceptsTheAlertsAndTheDashboardsQueries(t *testing.T) {
	promtool := testenv.Program(t, "PROMTOOL", "promtool")
	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	text, err := os.ReadFile(dashboardFile)
	testenv.Must(t, err)
	testenv.Must(t, json.Unmarshal(text, &dashboard))
	rules := "groups:\n- name: dashboard\n  rules:\n"
	for p, panel := range dashboard.Panels {
		for q, query := range panel.Targets {
			rules += fmt.Sprintf("  - {record: query_%d_%d, expr: %q}\n", p, q, strings.ReplaceAll(query.Expr, "$__rate_interval", "1m"))
		}
	}
	queries := filepath.Join(t.TempDir(), "queries.yaml")
	testenv.Must(t, os.WriteFile(queries, []byte(rules), 0o600))
	report, err := exec.CommandContext(t.Context(), promtool, "check", "rules", alertsFile, queries).CombinedOutput()
	if err != nil || strings.Contains(string(report), " 0 rules") {
		t.Errorf("promtool ends with %v:\n%s", err, report)
	}
}
