// Package stats carries the rows of a stats reply from the layers that know them
// to the protocol that prints them.
package stats

import "fmt"

// A Row is one statistic.
type Row struct{ Name, Value string }

// Rows are in the order in which they are printed.
type Rows []Row

// Add appends a row.
func (r *Rows) Add(name string, value any) { *r = append(*r, Row{name, fmt.Sprint(value)}) }
