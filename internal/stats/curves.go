package stats

import (
	"fmt"
	"slices"
)

// Curves say what hits other sizes would have had.
type Curves struct {
	Gets  uint64 // that they are about
	Hits  Curve  // by the size of the whole cache
	Tiers []TierCurve
}

// A TierCurve has the share of the gets for a tier and those above it, by the size of that tier.
type TierCurve struct {
	Name   string
	Shares Curve
}

// A Curve is in the order of size. It is empty if there were too few samples.
type Curve []Point

// A Point is a ratio at a percentage of the real size.
type Point struct {
	Percent int     `json:"percent"`
	Ratio   float64 `json:"ratio"`
}

// At returns the ratio at a percentage that the curve has.
func (c Curve) At(percent int) float64 {
	return c[slices.IndexFunc(c, func(p Point) bool { return p.Percent == percent })].Ratio
}

// Rows returns those of stats curve.
func (c Curves) Rows() (rows Rows) {
	status := "ok"
	if c.Hits == nil || slices.ContainsFunc(c.Tiers, func(t TierCurve) bool { return t.Shares == nil }) {
		status = "too_few_samples"
	}
	rows.Add("curve_status", status)
	rows.Add("curve_gets", c.Gets)
	c.Hits.addTo(&rows, "hit_ratio")
	for _, t := range c.Tiers {
		t.Shares.addTo(&rows, "tier_"+t.Name+"_share")
	}
	return rows
}

func (c Curve) addTo(rows *Rows, name string) {
	for _, p := range c {
		rows.Add(fmt.Sprint(name, "_at_", p.Percent), fmt.Sprintf("%.4f", p.Ratio))
	}
}
