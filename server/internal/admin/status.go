package admin

import (
	"fmt"
	"slices"
	"strings"

	"nhcd/internal/stats"
)

// A status is all that the page draws.
type status struct {
	About   string       `json:"about"`
	Notices []notice     `json:"notices"` // the most urgent first
	Tiers   []tierStatus `json:"tiers"`
	Samples []sample     `json:"samples"`
	Sizings []sizing     `json:"sizings"`
}

// A notice says what is going on, for someone who has not read the paper.
type notice struct {
	Mood string `json:"mood"` // calm, busy or bad
	Text string `json:"text"`
}

type tierStatus struct {
	Name     string        `json:"name"`
	Items    float64       `json:"items"`
	Bytes    float64       `json:"bytes"`
	Index    float64       `json:"index"` // more bytes, of DRAM
	Limit    float64       `json:"limit"`
	Failed   bool          `json:"failed"`
	Emulated bool          `json:"emulated"`
	Drives   []driveStatus `json:"drives"` // if there are several
}

type driveStatus struct {
	Path    string  `json:"path"`
	State   string  `json:"state"`
	Bytes   float64 `json:"bytes"`
	Limit   float64 `json:"limit"`
	Latency float64 `json:"latency"` // in seconds
}

func drivesOf(tier stats.Tier) []driveStatus {
	drives := []driveStatus{}
	for _, d := range tier.Drives {
		if r := &d.Rows; len(tier.Drives) > 1 {
			drives = append(drives, driveStatus{d.Path, r.Value("state"), r.Number("bytes"), r.Number("limit_bytes"), r.Number("read_latency_us") / 1e6})
		}
	}
	return drives
}

func (h *history) status(p phase) status {
	latest, samples := h.recall()
	s := status{Tiers: []tierStatus{}, Samples: samples, Sizings: sizingsOf(latest)}
	for _, tier := range latest.Tiers {
		s.Tiers = append(s.Tiers, tierStatus{
			Name: title(tier), Items: tier.Rows.Number("items"), Bytes: tier.Rows.Number("bytes"), Limit: tier.Rows.Number("limit_bytes"),
			Failed: tier.Rows.Value("state") == "failed", Emulated: tier.Rows.Value("emulated") == "yes", Drives: drivesOf(tier),
		})
	}
	if len(s.Tiers) > 0 {
		s.Tiers[0].Index = latest.Server.Number("hash_bytes")
	}
	switch {
	case p == recovering:
		s.Notices = []notice{{"busy", "Starting: items are being recovered, and no client is served yet"}}
	case p == stopping:
		s.Notices = []notice{{"busy", "Stopping: no client is served any more"}}
	case len(samples) == 0:
		s.Notices = []notice{{"calm", "Just started"}}
	default:
		server := latest.Server
		s.About = fmt.Sprintf("version %s · engine %s · threads %s · connections %s",
			server.Value("nhcd_version"), server.Value("engine"), server.Value("threads"), server.Value("curr_connections"))
		now := samples[len(samples)-1]
		const hotShare, busy = 0.1, 1000
		if s.Notices = explain(latest.Tiers, now); latest.HottestShare >= hotShare && now.Gets+now.Sets >= busy {
			s.Notices = append(s.Notices, notice{"busy", fmt.Sprintf("One key takes %.0f%% of the requests; stats hotkeys names it", 100*latest.HottestShare)})
		}
	}
	if latest.Server.Value("recovering") == "1" && p == ready {
		text := fmt.Sprintf("Recovering: %d%% done, with %s items so far. The rest miss until they are loaded", latest.Recovered, latest.Server.Value("recovered_items"))
		s.Notices = slices.Insert(s.Notices, 0, notice{"busy", text})
	}
	return s
}

// title is a tier's name, as it is written in a sentence.
func title(tier stats.Tier) string {
	if tier.Name == tier.Kind && tier.Kind != "flash" {
		return strings.ToUpper(tier.Name)
	}
	return tier.Name
}

func explain(tiers []stats.Tier, now sample) (notices []notice) {
	for _, tier := range tiers {
		if tier.Rows.Value("state") == "failed" {
			notices = append(notices, notice{"bad", title(tier) + " has failed, and is out until it works again"})
			continue
		}
		for _, d := range drivesOf(tier) {
			if d.State != "ok" {
				notices = append(notices, notice{"bad", fmt.Sprintf("%s runs without %s, which is %s", title(tier), d.Path, strings.Replace(d.State, "failed", "out", 1))})
			}
		}
	}
	const noticeable = 0.01
	served := now.Tiers[len(tiers)-1].Reads
	for t, tier := range tiers[:len(tiers)-1] {
		upper, next, pair := title(tier), title(tiers[t+1]), now.Tiers[t]
		served += pair.Reads
		if shed := 1 - tier.Writes.Number("write_admit"); len(tier.Writes) > 0 && shed >= noticeable {
			notices = append(notices, notice{"busy", fmt.Sprintf("%.0f%% of the writes to %s go straight to %s", 100*shed, upper, next)})
		}
		switch shed, state := pair.Shed/max(1, pair.Hits), tier.Pair.Value("state"); {
		case shed >= noticeable && state == "fixed":
			notices = append(notices, notice{"calm", fmt.Sprintf("%s is set to send %.0f%% of its hits to %s", upper, 100*shed, next)})
		case shed >= noticeable:
			notices = append(notices, notice{"busy", fmt.Sprintf("%s is overloaded, %.0f%% of its hits go to %s", upper, 100*shed, next)})
		case pair.Blocked/max(1, pair.Hits) >= noticeable && state != "fixed":
			notices = append(notices, notice{"busy", fmt.Sprintf("%s is overloaded, and %s has no copies yet to help it with", upper, next)})
		}
	}
	switch {
	case len(notices) > 0:
		return notices
	case now.Gets == 0:
		return []notice{{"calm", "No one is reading at the moment"}}
	case served == 0:
		return []notice{{"calm", "No read finds its item at the moment"}}
	default:
		return []notice{{"calm", fmt.Sprintf("No tier is passing reads on: %s serves %.0f%% of the hits", title(tiers[0]), 100*now.Tiers[0].Reads/served)}}
	}
}
