// Package stats carries the rows of a stats reply from the layers that know them
// to the protocol that prints them.
package stats

import (
	"fmt"
	"slices"
	"strconv"
)

// Class is the slab class of every item, as far as clients are told. Eviction knows
// no classes, and below DRAM there are none.
const Class = 1

// A Row is one statistic.
type Row struct {
	Name, Value string

	counter bool
	count   uint64
}

// IsCounter reports whether Count has added the row.
func (r Row) IsCounter() bool { return r.counter }

// Number returns the row's value, unless that is a word.
func (r Row) Number() (float64, bool) {
	n, err := strconv.ParseFloat(r.Value, 64)
	return n, err == nil
}

// Rows are in the order in which they are printed.
type Rows []Row

// Add appends a row that describes the present.
func (r *Rows) Add(name string, value any) {
	*r = append(*r, Row{Name: name, Value: fmt.Sprint(value)})
}

// Count appends a row that only ever rises, and that stats reset applies to.
func (r *Rows) Count(name string, count uint64) {
	*r = append(*r, Row{name, strconv.FormatUint(count, 10), true, count})
}

// Value returns the value of a row, or "" if there is none.
func (r *Rows) Value(name string) string {
	for _, row := range *r {
		if row.Name == name {
			return row.Value
		}
	}
	return ""
}

// Number returns the value of a row, or 0 if there is none.
func (r *Rows) Number(name string) float64 {
	n, _ := Row{Value: r.Value(name)}.Number()
	return n
}

func (r *Rows) prefixed(prefix string) Rows {
	rows := slices.Clone(*r)
	for i := range rows {
		rows[i].Name = prefix + rows[i].Name
	}
	return rows
}

// A Baseline is what the counters stood at when they were last reset. They are not
// really set back, as the schedulers work from their differences.
type Baseline map[string]uint64

// Baseline returns the counters among the rows.
func (r *Rows) Baseline() Baseline {
	b := make(Baseline)
	for _, row := range *r {
		if row.counter {
			b[row.Name] = row.count
		}
	}
	return b
}

// Since has the counters count from a baseline.
func (r *Rows) Since(b Baseline) {
	for i := range *r {
		if row := &(*r)[i]; row.counter {
			row.Value = strconv.FormatUint(row.count-min(row.count, b[row.Name]), 10)
		}
	}
}

// YesNo is how memcached prints a boolean.
func YesNo(b bool) string {
	if b {
		return "yes"
	}
	return "no"
}
