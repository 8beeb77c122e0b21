// Package chart draws the bench's results as SVG: a grid of panels of lines or bars.
package chart

import (
	"errors"
	"fmt"
	"image/color"
	"os"
	"slices"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

const (
	panelHeight   = 190
	lineHeight    = 17 // of the title and the legend
	legendColumns = 4
)

// Okabe and Ito's colours, which the colour-blind can tell apart.
var palette = []color.RGBA{
	{110, 110, 110, 255}, {0, 114, 178, 255}, {230, 159, 0, 255}, {0, 158, 115, 255},
	{204, 121, 167, 255}, {213, 94, 0, 255}, {86, 180, 233, 255},
}

func init() {
	plot.DefaultFont = font.Font{Typeface: "Liberation", Variant: "Sans"}
}

// A Figure is panels that share a legend.
type Figure struct {
	Title      string
	Columns    int
	PanelWidth int    // if more than the usual
	X, Y       string // axis labels; Y is the default for panels
	LogX       bool   // doubles at each tick
	Wide       bool   // for timelines

	panels []*Panel
	series []string
}

// A Panel has either points or bars.
type Panel struct {
	Y string

	figure *Figure
	title  string
	groups []string
	points map[string]plotter.XYs
}

// Panel returns the panel with a title, which is added if it is new.
func (f *Figure) Panel(title string) *Panel {
	for _, p := range f.panels {
		if p.title == title {
			return p
		}
	}
	p := &Panel{Y: f.Y, figure: f, title: title, points: map[string]plotter.XYs{}}
	f.panels = append(f.panels, p)
	return p
}

// Point extends a line. The line is dashed if its name starts with "model".
func (p *Panel) Point(series string, x, y float64) {
	if !slices.Contains(p.figure.series, series) {
		p.figure.series = append(p.figure.series, series)
	}
	p.points[series] = append(p.points[series], plotter.XY{X: x, Y: y})
}

// Bar adds a bar to a group.
func (p *Panel) Bar(series, group string, y float64) {
	if !slices.Contains(p.groups, group) {
		p.groups = append(p.groups, group)
	}
	p.Point(series, float64(slices.Index(p.groups, group)), y)
}

// Save writes the figure to a file.
func (f *Figure) Save(path string) error {
	columns := max(1, f.Columns)
	rows := (len(f.panels) + columns - 1) / columns
	headHeight := 14 + lineHeight*(1+(len(f.series)+legendColumns-1)/legendColumns)
	width, height := vg.Length(max(640, max(300, f.PanelWidth)*columns)), vg.Length(headHeight+panelHeight*rows)
	if f.Wide {
		width, height = 720, vg.Length(headHeight+panelHeight*rows*3/4)
	}
	svg := vgsvg.New(width, height)
	canvas := draw.New(svg)
	canvas.SetColor(color.White)
	canvas.Fill(canvas.Path())
	f.drawHead(canvas)

	grid := make([][]*plot.Plot, rows)
	for i := range grid {
		grid[i] = make([]*plot.Plot, columns)
	}
	for i, panel := range f.panels {
		var err error
		if grid[i/columns][i%columns], err = panel.plot(width / vg.Length(columns)); err != nil {
			return fmt.Errorf("%s: %s: %w", path, panel.title, err)
		}
	}
	tiles := draw.Tiles{Rows: rows, Cols: columns, PadX: 16, PadY: 12, PadTop: vg.Length(headHeight), PadLeft: 8, PadRight: 12, PadBottom: 8}
	cells := plot.Align(grid, tiles, canvas)
	for i := range f.panels {
		grid[i/columns][i%columns].Draw(cells[i/columns][i%columns])
	}

	file, err := os.Create(path)
	if err != nil {
		return err
	}
	_, err = svg.WriteTo(file)
	return errors.Join(err, file.Close())
}

func (f *Figure) drawHead(canvas draw.Canvas) {
	style := text.Style{Color: color.Black, Font: font.From(plot.DefaultFont, 13), Handler: plot.DefaultTextHandler}
	canvas.FillText(style, vg.Point{X: 10, Y: canvas.Max.Y - 18}, f.Title)
	style.Font.Size = 10
	for i, name := range f.series {
		at := vg.Point{X: vg.Length(10 + 155*(i%legendColumns)), Y: canvas.Max.Y - vg.Length(19+lineHeight*(1+i/legendColumns))}
		canvas.StrokeLine2(f.lineStyle(i, 4), at.X, at.Y+5, at.X+20, at.Y+5)
		canvas.FillText(style, at.Add(vg.Point{X: 25}), name)
	}
}

func (f *Figure) lineStyle(series int, width vg.Length) draw.LineStyle {
	style := draw.LineStyle{Color: palette[series%len(palette)], Width: width}
	if strings.HasPrefix(f.series[series], "model") {
		style.Dashes = []vg.Length{4, 3}
	}
	return style
}

func (p *Panel) plot(width vg.Length) (*plot.Plot, error) {
	f, drawn := p.figure, plot.New()
	drawn.Title.Text, drawn.X.Label.Text, drawn.Y.Label.Text = p.title, f.X, p.Y
	drawn.Title.TextStyle.Font.Size, drawn.X.Label.TextStyle.Font.Size, drawn.Y.Label.TextStyle.Font.Size = 11, 10, 10
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = nil, color.Gray{Y: 225}
	drawn.Add(grid)
	for i, name := range f.series {
		if err := p.addSeries(drawn, i, p.points[name], width); err != nil {
			return nil, err
		}
	}
	if drawn.Y.Min, drawn.Y.Max = 0, drawn.Y.Max*1.05; len(p.groups) > 0 {
		drawn.NominalX(p.groups...)
		drawn.X.Min, drawn.X.Max = -0.5, float64(len(p.groups))-0.5
	} else if f.LogX {
		var ticks plot.ConstantTicks
		for x := drawn.X.Min; x <= drawn.X.Max; x *= 2 {
			ticks = append(ticks, plot.Tick{Value: x, Label: fmt.Sprint(x)})
		}
		drawn.X.Scale, drawn.X.Tick.Marker = plot.LogScale{}, ticks
	}
	return drawn, nil
}

func (p *Panel) addSeries(drawn *plot.Plot, series int, points plotter.XYs, width vg.Length) error {
	style := p.figure.lineStyle(series, 1.5)
	if len(p.groups) == 0 && len(points) > 0 {
		line, err := plotter.NewLine(points)
		if err == nil {
			line.LineStyle = style
			drawn.Add(line)
		}
		return err
	}
	count := len(p.figure.series)
	barWidth := min(24, (width-70)/vg.Length(max(1, len(p.groups))*(count+1)))
	for _, point := range points {
		bar, err := plotter.NewBarChart(plotter.Values{point.Y}, barWidth)
		if err != nil {
			return err
		}
		bar.XMin, bar.Offset = point.X, barWidth*vg.Length(2*series-count+1)/2
		bar.Color, bar.LineStyle.Width = style.Color, 0
		drawn.Add(bar)
	}
	return nil
}
