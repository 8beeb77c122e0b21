package admin

import (
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"nhcd/internal/stats"
)

// notMetrics are rows that build_info or the process collector has, or that say nothing.
var notMetrics = strings.Fields(`pid time uptime version nhcd_version libevent engine pointer_size rusage_user rusage_system
	accepting_conns connection_structures reserved_fds`)

func (s *Server) metricsHandler() http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{s}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}

// collector makes a metric of each stats row, so that the two cannot drift apart.
type collector struct{ *Server }

// Describe names none, as they depend on the tiers.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(metrics chan<- prometheus.Metric) {
	snapshot, isReady := c.snapshot()
	const readyName, readyHelp = "nhcd_ready", "Whether clients are being served."
	if !isReady {
		metrics <- gauge(readyName, readyHelp, nil, 0)
		return
	}
	metrics <- gauge(readyName, readyHelp, nil, 1)
	server := snapshot.Server
	metrics <- gauge("nhcd_build_info", "The version and the engine.",
		prometheus.Labels{"version": server.Value("nhcd_version"), "engine": server.Value("engine")}, 1)
	for _, row := range server {
		if !slices.Contains(notMetrics, row.Name) {
			metrics <- metricOf("", nil, row)
		}
	}
	metrics <- gauge("nhcd_hot_key_share", "The busiest key's share of the last seconds' requests.", nil, snapshot.HottestShare)
	collectCurves(metrics, snapshot.Curves)
	for _, tier := range snapshot.Tiers.WithFormer() {
		for _, row := range tier.Rows {
			metrics <- metricOf("tier_", prometheus.Labels{"tier": tier.Name}, row)
		}
		for _, row := range slices.Concat(tier.Pair, tier.Writes) {
			metrics <- metricOf("nhc_", prometheus.Labels{"tier": tier.Name}, row)
		}
		for n, drive := range tier.Drives {
			for _, row := range drive.Rows {
				metrics <- metricOf("drive_", prometheus.Labels{"tier": tier.Name, "drive": strconv.Itoa(n), "path": strings.ToValidUTF8(drive.Path, "?")}, row)
			}
		}
		desc := prometheus.NewDesc("nhcd_tier_read_duration_seconds", "How long the tier took over a client's read.", nil, prometheus.Labels{"tier": tier.Name})
		metrics <- prometheus.MustNewConstHistogram(desc, tier.Latency.Count, tier.Latency.Sum, tier.Latency.Below)
	}
}

// collectCurves leaves out those that have too few samples.
func collectCurves(metrics chan<- prometheus.Metric, curves stats.Curves) {
	rows := curves.Rows()
	metrics <- gauge("nhcd_curve_status", "The stats row curve_status.", prometheus.Labels{"status": rows.Value("curve_status")}, 1)
	for _, p := range curves.Hits {
		metrics <- gauge("nhcd_curve_hit_ratio", "The hit ratio at a percentage of the total size.",
			prometheus.Labels{"percent": strconv.Itoa(p.Percent)}, p.Ratio)
	}
	for _, tier := range curves.Tiers {
		for _, p := range tier.Shares {
			metrics <- gauge("nhcd_curve_tier_share", "The share of gets for a tier and those above it, at a percentage of its size.",
				prometheus.Labels{"tier": tier.Name, "percent": strconv.Itoa(p.Percent)}, p.Ratio)
		}
	}
}

func metricOf(group string, of prometheus.Labels, row stats.Row) prometheus.Metric {
	name, help, labels := "nhcd_"+group+strings.TrimPrefix(row.Name, "total_"), "The stats row "+row.Name+".", prometheus.Labels{}
	if maps.Copy(labels, of); group != "" {
		help = "The stats row " + group + "NAME_" + row.Name + "."
	}
	switch number, isNumber := row.Number(); {
	case row.IsCounter():
		return prometheus.MustNewConstMetric(prometheus.NewDesc(name+"_total", help, nil, labels), prometheus.CounterValue, number)
	case row.Value == stats.YesNo(true):
		return gauge(name, help, labels, 1)
	case row.Value == stats.YesNo(false):
		return gauge(name, help, labels, 0)
	case !isNumber:
		labels[row.Name] = row.Value
		return gauge(name, help, labels, 1)
	case strings.HasSuffix(name, "_us"):
		return gauge(strings.TrimSuffix(name, "_us")+"_seconds", help, labels, number/1e6)
	default:
		return gauge(name, help, labels, number)
	}
}

func gauge(name, help string, labels prometheus.Labels, value float64) prometheus.Metric {
	return prometheus.MustNewConstMetric(prometheus.NewDesc(name, help, nil, labels), prometheus.GaugeValue, value)
}
