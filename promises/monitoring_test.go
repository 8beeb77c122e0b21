package promises

import (
	"bufio"
	"fmt"
	"net"
	"net/http"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"nhcd/internal/testenv"
)

var (
	statsCommands = []string{
		"stats", "stats settings", "stats items", "stats slabs", "stats sizes", "stats conns", "stats extstore", "stats tiers", "stats nhc", "stats drives", "stats curve", "stats hotkeys",
	}
	// numbered is the class, descriptor or page in the name of a stat.
	numbered = regexp.MustCompile(`\b\d+:`)

	sample = regexp.MustCompile(`(?m)^(\w+)(?:\{(.*)\})? `)
	label  = regexp.MustCompile(`(\w+)="(?:[^"\\]|\\.)*"`)
)

// statsNames returns each name after the command that shows it.
func statsNames(t *testing.T, program string, _ []string) (names []string) {
	clients, _ := startServer(t, program)
	conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", clients)
	testenv.Must(t, err)
	defer conn.Close()
	testenv.Must(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	lines := bufio.NewScanner(conn)
	for _, command := range statsCommands {
		_, err := fmt.Fprint(conn, strings.Repeat("touch k 0 noreply\r\n", 100), command, "\r\n") // so that a key is hot
		testenv.Must(t, err)
		for lines.Scan() && strings.HasPrefix(lines.Text(), "STAT ") {
			names = append(names, command+": "+numbered.ReplaceAllString(strings.Fields(lines.Text())[1], "N:"))
		}
		if lines.Text() != "END" {
			t.Errorf("%s ended with %q, %v", command, lines.Text(), lines.Err())
		}
	}
	return names
}

// metricNames returns each name with those of its labels, such as nhcd_tier_state{state,tier}.
func metricNames(t *testing.T, program string, _ []string) (names []string) {
	_, admin := startServer(t, program)
	_, body := testenv.Fetch(t, "GET", admin, "/metrics")
	for _, series := range sample.FindAllStringSubmatch(body, -1) {
		var labels []string
		for _, pair := range label.FindAllStringSubmatch(series[2], -1) {
			labels = append(labels, pair[1])
		}
		names = append(names, strings.TrimSuffix(series[1]+"{"+strings.Join(distinct(labels), ",")+"}", "{}"))
	}
	return names
}

// isAbsentHere is for the lists having been taken on Linux, where the process collector knows more.
func isAbsentHere(name string) bool {
	return runtime.GOOS != "linux" && strings.HasPrefix(name, "process_")
}

func servedRoutes(t *testing.T, program string, candidates []string) []string {
	_, admin := startServer(t, program)
	isMissing := func(route string) bool {
		status, _ := testenv.Fetch(t, "GET", admin, route+"?seconds=1") // a profile would take 30
		return status != http.StatusOK
	}
	if !isMissing("/no-such-route") {
		t.Fatal("every path is served, so the status cannot tell which are routes")
	}
	return slices.DeleteFunc(candidates, isMissing)
}
