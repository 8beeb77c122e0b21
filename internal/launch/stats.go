package launch

import (
	"bufio"
	"context"
	"fmt"
	"net"
	"strconv"
	"strings"
	"time"
)

// Stats are the rows of a stats reply, by name.
type Stats map[string]string

// ReadStats asks the server at an address for its stats.
func ReadStats(ctx context.Context, address string, group ...string) (Stats, error) {
	conn, err := new(net.Dialer).DialContext(ctx, Network(address), address)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	if err := conn.SetDeadline(time.Now().Add(startTimeout)); err != nil {
		return nil, err
	}
	if _, err := conn.Write([]byte(strings.Join(append([]string{"stats"}, group...), " ") + "\r\n")); err != nil {
		return nil, err
	}
	stats := Stats{}
	lines := bufio.NewScanner(conn)
	for lines.Scan() {
		if lines.Text() == "END" {
			return stats, nil
		}
		row := strings.SplitN(lines.Text(), " ", 3)
		if len(row) < 3 || row[0] != "STAT" {
			break
		}
		stats[row[1]] = row[2]
	}
	return nil, fmt.Errorf("the stats of %s ended with %q", address, lines.Text())
}

// Number returns a row's value. A row that is missing or no number is a bug in the
// caller, and a zero in its place could pass for a result.
func (s Stats) Number(name string) float64 {
	n, err := strconv.ParseFloat(s[name], 64)
	if err != nil {
		panic(fmt.Sprintf("stat %s is %q, not a number", name, s[name]))
	}
	return n
}

// CPUSeconds returns the processor time that the server has used.
func (s Stats) CPUSeconds() float64 { return s.Number("rusage_user") + s.Number("rusage_system") }
