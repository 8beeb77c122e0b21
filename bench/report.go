package main

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"text/tabwriter"

	"nhcd/bench/internal/chart"
)

// A report is what an experiment found: a table, and perhaps a figure and the longer
// table of its timeline.
type report struct {
	table
	timeline table
	figure   *chart.Figure
}

// A table's first row is its head.
type table [][]string

// add adds a row, whose cells are separated by tabs.
func (t *table) add(format string, args ...any) {
	*t = append(*t, strings.Split(fmt.Sprintf(format, args...), "\t"))
}

func (t *table) save(path string) error {
	if len(*t) == 0 {
		return nil
	}
	var text bytes.Buffer
	if err := csv.NewWriter(&text).WriteAll(*t); err != nil {
		return err
	}
	return os.WriteFile(path, text.Bytes(), 0o644)
}

func (r *report) publish(folder, name string) error {
	if len(r.table) == 0 {
		return nil
	}
	columns := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	for _, row := range r.table {
		_, _ = fmt.Fprintln(columns, strings.Join(row, "\t")) // Flush returns the error
	}
	path := filepath.Join(folder, name)
	err := errors.Join(columns.Flush(), r.save(path+".csv"), r.timeline.save(path+"-timeline.csv"))
	if err == nil && r.figure != nil {
		err = r.figure.Save(path + ".svg")
	}
	if err == nil {
		progress("wrote %s.*", path)
	}
	return err
}
