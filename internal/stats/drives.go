package stats

import (
	"fmt"
	"net/url"
	"slices"
)

// DriveRows returns the rows of stats drives.
func (tiers Tiers) DriveRows() (rows Rows) {
	for _, t := range tiers {
		for n, d := range t.Drives {
			own := append(Rows{{Name: "path", Value: (&url.URL{Path: d.Path}).EscapedPath()}}, d.Rows...)
			rows = append(rows, own.prefixed(fmt.Sprint("drive_", t.Name, "_", n, "_"))...)
		}
	}
	return rows
}

// A Drive is the stats of one file or device of a tier.
type Drive struct {
	Path, FormerTier string
	Rows             Rows
}

// WithFormer adds the drives that release 0.1.0 made tiers of. They have all the rows that they had
// then, and those that mean nothing for a drive stand still.
func (tiers Tiers) WithFormer() (all Tiers) {
	off := Rows{{Name: "state", Value: "off"}, {Name: "load_admit", Value: "1.000"}}
	for _, t := range tiers {
		all = append(all, t)
		for _, d := range t.Drives {
			if d.FormerTier != "" {
				all[len(all)-1].Pair = tiers[0].Pair.shaping(off)
				all = append(all, Tier{Name: d.FormerTier, Kind: t.Kind, Rows: t.Rows.shaping(d.Rows)})
			}
		}
	}
	return all
}

// shaping returns rows with the names of r, and the values of others. Any other number is 0.
func (r *Rows) shaping(others Rows) Rows {
	rows := slices.Clone(*r)
	for i, row := range rows {
		if other := slices.IndexFunc(others, func(r Row) bool { return r.Name == row.Name }); other >= 0 {
			rows[i] = others[other]
		} else if _, isNumber := row.Number(); isNumber {
			rows[i].Value, rows[i].count = "0", 0
		}
	}
	return rows
}
