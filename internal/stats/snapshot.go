package stats

// A Snapshot is the stats with their structure, for the admin listener. Its counters count
// from the start, whatever stats reset has done.
type Snapshot struct {
	Server Rows
	Tiers  Tiers
	// Recovered is a percentage, which counts while the row recovering is 1.
	Recovered int64
	Curves    Curves
	// HottestShare is that of the busiest key, of the last seconds' requests.
	HottestShare float64
}

// Tiers are in their order, fastest first.
type Tiers []Tier

// TierRows returns the rows of stats tiers.
func (tiers Tiers) TierRows() (rows Rows) {
	for _, t := range tiers.WithFormer() {
		rows = append(rows, t.Rows.prefixed("tier_"+t.Name+"_")...)
	}
	return rows
}

// WriteRows returns the rows that stats nhc has beside PairRows.
func (tiers Tiers) WriteRows() (rows Rows) {
	for _, t := range tiers {
		rows = append(rows, t.Writes.prefixed("nhc_"+t.Name+"_")...)
	}
	return rows
}

// PairRows returns the rows of the pairs that plain stats has.
func (tiers Tiers) PairRows() (rows Rows) {
	for _, t := range tiers.WithFormer() {
		rows = append(rows, t.Pair.prefixed("nhc_"+t.Name+"_")...)
	}
	return rows
}

// A Tier is one tier's stats, named without its prefix.
type Tier struct {
	Name, Kind string
	Rows       Rows
	Pair       Rows // of this tier and the next; none for the last
	Writes     Rows // more of that pair, which plain stats does not have
	Latency    Histogram
	Drives     []Drive
}

// A Histogram counts reads by the seconds that they took.
type Histogram struct {
	Count uint64
	Sum   float64
	Below map[float64]uint64
}
