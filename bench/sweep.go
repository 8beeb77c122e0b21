package main

import (
	"fmt"
	"slices"

	"nhcd/bench/internal/chart"
)

// sweep compares adaptive with the best fixed split at each load. The winner of the
// search is measured afresh, as the largest of many noisy figures is too large.
func sweep(l *lab, r *report) error {
	r.figure = &chart.Figure{Title: "Every load, all hits (emulated devices)", Columns: 2, X: "clients", Y: "MB/s", LogX: true}
	r.add("hierarchy\tclients\tbest split\tits MB/s (emulated)\tadaptive MB/s\tadaptive / best")
	for _, h := range points(l, hierarchies, 2) {
		dirty := h.setup("adaptive", nhcBlock("adaptive"))
		dirty.fill = hotKeys
		adaptive, err := l.startNHCD(dirty)
		if err != nil {
			return err
		}
		search := splitSearch{lab: l, hierarchy: h, step: 0.025, best: slices.Repeat([]int{0}, len(h)-1), servers: map[string]*subject{}}
		if l.quick {
			search.step = 0.1
		}
		for _, clients := range points(l, []int{1, 2, 4, 8, 16, 32, 64, 128, 256}, 0, 3, 7) {
			how := mix{hits: 1}.from(clients)
			best, err := search.climb(how)
			if err != nil {
				return err
			}
			all, err := l.compare(fmt.Sprint(h, ", ", clients, " clients"), []*subject{best, adaptive}, how)
			if err != nil {
				return err
			}
			fixed, ours := bandwidth(all[0].rate()), bandwidth(all[1].rate())
			r.add("%s\t%d\t%s\t%.1f\t%.1f\t%.3f", h, clients, best.name, fixed, ours, ours/fixed)
			r.figure.Panel(h.String()).Point("best fixed split", float64(clients), fixed)
			r.figure.Panel(h.String()).Point("adaptive", float64(clients), ours)
		}
		l.stopAll()
	}
	return nil
}

// A splitSearch climbs from the best split of the last load. Throughput has one peak in
// each pair's load_admit.
type splitSearch struct {
	lab       *lab
	hierarchy hierarchy
	step      float64
	best      []int // for each pair, steps below 1
	servers   map[string]*subject
}

func (s *splitSearch) server(steps []int) (*subject, error) {
	var loadAdmits []float64
	for _, n := range steps {
		loadAdmits = append(loadAdmits, 1-float64(n)*s.step)
	}
	how := s.hierarchy.split(loadAdmits...)
	if s.servers[how.name] == nil {
		started, err := s.lab.startNHCD(how)
		if err != nil {
			return nil, err
		}
		s.servers[how.name] = started
	}
	return s.servers[how.name], nil
}

func (s *splitSearch) climb(how recipe) (*subject, error) {
	rates := map[*subject]float64{}
	for centre, top := []int(nil), 0.0; !slices.Equal(centre, s.best); {
		centre = s.best
		for _, steps := range s.around(centre) {
			candidate, err := s.server(steps)
			if err != nil {
				return nil, err
			}
			if rates[candidate] == 0 {
				m, err := candidate.once(how, s.lab.warmUp/5, s.lab.duration/2) // nothing has to settle
				if err != nil {
					return nil, err
				}
				rates[candidate] = m.Rate()
			}
			if rates[candidate] > top {
				s.best, top = steps, rates[candidate]
			}
		}
	}
	return s.server(s.best)
}

// around returns a split and its neighbours. Those two steps on keep noise from ending
// the climb early. With three tiers, a read may have to be shed twice to be any faster.
func (s *splitSearch) around(centre []int) [][]int {
	moves := [][]int{{0}, {-1}, {1}, {2}}
	if len(centre) == 2 {
		moves = [][]int{{0, 0}, {-1, 0}, {1, 0}, {2, 0}, {0, -2}, {0, 2}, {1, 2}, {1, -2}}
	}
	var splits [][]int
	for _, split := range moves {
		for pair := range split {
			split[pair] = min(max(centre[pair]+split[pair], 0), int(1/s.step))
		}
		if split[0] == 0 {
			clear(split) // no read reaches a lower pair, so noise alone would move it
		}
		splits = append(splits, split)
	}
	return splits
}
