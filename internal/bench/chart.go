package main

import (
	"fmt"
	"math"
	"slices"
	"strings"
)

const (
	panelWidth, panelHeight = 420.0, 330.0
	plotLeft, plotTop       = 50.0, 50.0
	plotWidth, plotHeight   = 350.0, 190.0
	gridLines               = 5
)

var colors = []string{"#555555", "#0072b2", "#e69f00", "#009e73"}

// drawChart returns an SVG with a panel for each experiment and a line for each
// series. All panels share one axis, which starts at zero.
func drawChart(experiments []experiment) []byte {
	highest := 0.0
	for _, e := range experiments {
		for _, s := range e.series {
			highest = max(highest, slices.Max(s.micros))
		}
	}
	step := math.Ceil(highest/gridLines/5) * 5
	y := func(micros float64) float64 { return plotTop + plotHeight*(1-micros/(step*gridLines)) }

	var svg strings.Builder
	add := func(format string, args ...any) { fmt.Fprintf(&svg, format+"\n", args...) }
	add(`<svg xmlns="http://www.w3.org/2000/svg" width="%g" height="%g" font-family="sans-serif" font-size="12">`, panelWidth*float64(len(experiments)), panelHeight)
	add(`<rect width="100%%" height="100%%" fill="white"/>`)
	for i, e := range experiments {
		add(`<g transform="translate(%g)">`, panelWidth*float64(i))
		add(`<text x="%g" y="20" font-size="14" font-weight="bold">%s</text>`, plotLeft, e.title)
		add(`<text x="%g" y="38">µs per request, client and server together</text>`, plotLeft)
		for line := range gridLines + 1 {
			value := step * float64(line)
			add(`<path d="M%g %.1f h%g" stroke="#dddddd"/><text x="%g" y="%.1f" text-anchor="end">%g</text>`, plotLeft, y(value), plotWidth, plotLeft-6, y(value)+4, value)
		}
		runs := len(e.series[0].micros)
		add(`<text x="%g" y="%g">run 1</text><text x="%g" y="%[2]g" text-anchor="end">run %[4]d</text>`, plotLeft, plotTop+plotHeight+16, plotLeft+plotWidth, runs)
		for j, s := range e.series {
			var points []string
			for run, micros := range s.micros {
				points = append(points, fmt.Sprintf("%.1f,%.1f", plotLeft+plotWidth*float64(run)/float64(runs-1), y(micros)))
			}
			add(`<polyline points="%s" fill="none" stroke="%s" stroke-width="1.5"/>`, strings.Join(points, " "), colors[j])
			label := fmt.Sprintf("%s %+.1f%%", s.name, s.overheadAgainst(e.series[0]))
			if j == 0 {
				label = fmt.Sprintf("%s, median %.1f µs", s.name, median(s.micros))
			}
			left, top := plotLeft+float64(j%2)*200, plotTop+plotHeight+42+float64(j/2)*20
			add(`<path d="M%g %g h16" stroke="%s" stroke-width="3"/><text x="%g" y="%g">%s</text>`, left, top-4, colors[j], left+22, top, label)
		}
		add(`</g>`)
	}
	add(`</svg>`)
	return []byte(svg.String())
}
