package dpcm

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/fieldgrab/fieldgrab/ucfg/internal/plan"
)

// Board is a uCFG whose triggers are off.
type Board interface {
	// Grab takes a new field.
	Grab(ctx context.Context) error
	// Raw fetches whole lines of the buffer as they are.
	Raw(ctx context.Context, firstLine, lines int) ([]byte, error)
	// Send moves the pointer to an offset and returns the reply to one SEND.
	Send(ctx context.Context, offset, skip, count, ratio int) ([]byte, error)
}

const (
	fieldLines = 240 // that both standards have

	runsPerRound = 200
	maxRounds    = 5  // of collecting, while a code is rare
	enoughOfCode = 50 // occurrences
	maxDuels     = 16 // rounds of asking about rival tables

	proofLines  = 12
	proofTries  = 3
	perfectPSNR = 99
)

// Outcome is what was learnt at one ratio.
type Outcome struct {
	Ratio int `json:"ratio"`
	// Table is nil if no table is exact. Problem then says why.
	Table   *Table `json:"table,omitempty"`
	Problem string `json:"problem,omitempty"`
	// LimitsAssumed says that the scene never drove the integrator to both limits.
	LimitsAssumed bool `json:"limits_assumed,omitempty"`
	// ProofBytes counts the bytes of a new field that the table reproduced.
	ProofBytes int `json:"proof_bytes,omitempty"`
	// PSNR compares the decoded lines of that field with the raw ones, in dB.
	PSNR float64 `json:"psnr,omitempty"`
}

// ErrUnsteady means that the same read gave different bytes.
var ErrUnsteady = errors.New("two raw reads of one field differ, so the line is changing bits; check the cable, or set the board to a lower baud rate")

// pupil learns one ratio.
type pupil struct {
	Outcome
	board   Board
	probe   *prober
	samples []Sample
	start   Start
}

// Learn finds the table at each ratio, and returns all the samples too. A ratio
// that no table fits is not an error. Each stage is announced to stage.
func Learn(ctx context.Context, board Board, stage func(string)) ([]Outcome, []Sample, error) {
	field, err := freeze(ctx, board, stage)
	if err != nil {
		return nil, nil, err
	}
	probe := &prober{field: field, rand: rand.New(rand.NewPCG(1, 1))}
	var pupils []*pupil
	for _, ratio := range Ratios {
		stage(fmt.Sprintf("learning %d:1", ratio))
		p := &pupil{Outcome: Outcome{Ratio: ratio}, board: board, probe: probe}
		if err := p.learn(ctx); err != nil {
			return nil, nil, err
		}
		pupils = append(pupils, p)
	}
	shareLimits(pupils)
	unproved := func(p *pupil) bool { return p.Table != nil && p.ProofBytes == 0 }
	for try := 0; try < proofTries && slices.ContainsFunc(pupils, unproved); try++ {
		stage("proving the tables on a new field")
		runs, field, err := freshLines(ctx, board, try)
		for _, p := range pupils {
			if err == nil && unproved(p) {
				err = p.prove(ctx, runs, field)
			}
		}
		if err != nil {
			return nil, nil, err
		}
	}

	var outcomes []Outcome
	var samples []Sample
	for _, p := range pupils {
		if unproved(p) {
			p.decline("each of %d new fields contradicted the table", proofTries)
		}
		outcomes, samples = append(outcomes, p.Outcome), append(samples, p.samples...)
	}
	return outcomes, samples, nil
}

// freeze grabs a field and returns a copy that two reads agree on.
func freeze(ctx context.Context, board Board, stage func(string)) ([]byte, error) {
	stage("reading a field raw")
	if err := board.Grab(ctx); err != nil {
		return nil, err
	}
	field, err := board.Raw(ctx, 0, fieldLines)
	if err != nil {
		return nil, err
	}
	stage("reading it again, to compare")
	again, err := board.Raw(ctx, 0, fieldLines)
	if err == nil && !bytes.Equal(field, again) {
		err = ErrUnsteady
	}
	return field, err
}

func (p *pupil) decline(format string, args ...any) {
	p.Outcome = Outcome{Ratio: p.Ratio, Problem: fmt.Sprintf(format, args...)}
}

func (p *pupil) send(ctx context.Context, r run) ([]byte, error) {
	return p.board.Send(ctx, r.offset, r.skip, r.length/p.Ratio, p.Ratio)
}

// collect adds the board's replies for some runs of a field to the samples.
func (p *pupil) collect(ctx context.Context, runs []run, field []byte) error {
	for _, r := range inSweeps(runs) {
		reply, err := p.send(ctx, r)
		if err != nil {
			return err
		}
		p.samples = append(p.samples, Sample{p.Ratio, r.offset, r.skip, r.samples(nil, field), reply})
	}
	return nil
}

func (p *pupil) learn(ctx context.Context) error {
	rarest := 0
	for round := 0; round < maxRounds && rarest < enoughOfCode; round++ {
		if err := p.collect(ctx, p.probe.varied(runsPerRound), p.probe.field); err != nil {
			return err
		}
		rarest = slices.Min((&Table{Ratio: p.Ratio}).counts(p.samples))
	}
	if steady, err := p.repeatable(ctx); err != nil || !steady {
		p.decline("the same run, read again, gave other bytes: the codec keeps a state between commands, or the pointer does not move as the manual says")
		return err
	}
	p.start = p.findStart()
	if rarest == 0 {
		p.decline("one of the codes never occurred; try a scene with more contrast")
		return nil
	}
	for range maxDuels {
		if !p.refit() {
			return nil
		}
		runs := p.duels()
		if len(runs) == 0 {
			return nil
		}
		if err := p.collect(ctx, runs, p.probe.field); err != nil {
			return err
		}
	}
	p.decline("the table was still changing after %d rounds", maxDuels)
	return nil
}

// repeatable reads some runs again, twice each and backwards. That shows a state
// that outlives a command, and since each is now reached from the start of the
// buffer, a pointer that a compressed SEND leaves elsewhere than expected.
func (p *pupil) repeatable(ctx context.Context) (bool, error) {
	for _, s := range slices.Backward(p.samples[:6]) {
		for range 2 {
			reply, err := p.send(ctx, run{s.Offset, s.Skip, len(s.Raw)})
			if err != nil || !bytes.Equal(reply, s.Reply) {
				return false, err
			}
		}
	}
	return true, nil
}

// startByte returns the first byte that the board would send by a rule. For an
// unknown rule it is a guess.
func (p *pupil) startByte(rule Start, r run, field []byte) byte {
	switch rule {
	case StartPrevious:
		return field[r.offset-r.skip]
	case StartConstant:
		return p.samples[0].Reply[0]
	}
	return field[r.offset]
}

func (p *pupil) findStart() Start {
	for _, rule := range []Start{StartFirst, StartPrevious, StartConstant} {
		if !slices.ContainsFunc(p.samples, func(s Sample) bool {
			return s.Reply[0] != p.startByte(rule, run{offset: s.Offset, skip: s.Skip}, p.probe.field)
		}) {
			return rule
		}
	}
	return StartUnknown
}

// refit makes the table reproduce every sample so far, or declines.
func (p *pupil) refit() bool {
	if t := p.Table; t != nil {
		if t.conflicts(p.samples, nil) == 0 && t.setThresholds(p.samples) {
			return true
		}
	}
	t, conflicts := fit(p.Ratio, p.samples)
	if t == nil {
		total := 0
		for _, s := range p.samples {
			total += len(s.Raw)
		}
		p.decline("no fixed table fits: the best leaves %d of %d codes unexplained, so the codec may adapt its steps", conflicts, total)
		return false
	}
	t.Start, p.Table = p.start, t
	return true
}

// duels returns runs that tell the table from those near it which also explain
// every sample. If there are none, the table is as sure as this scene can make it.
func (p *pupil) duels() (runs []run) {
	start := func(r run) byte { return p.startByte(p.start, r, p.probe.field) }
	var open []doubt
	for _, other := range p.Table.rivals() {
		if !other.reproduces(p.samples) {
			continue
		}
		if r, ok := p.probe.telling(p.Table, other.Table, start); ok {
			runs = append(runs, r)
		} else {
			open = append(open, other.doubt)
		}
	}
	p.LimitsAssumed = slices.Contains(open, doubtLimits)
	if len(runs) == 0 && slices.Contains(open, doubtStep) {
		p.decline("the scene does not settle every step; try one with more contrast and detail")
	}
	return runs
}

// shareLimits gives a table whose small steps never reached the integrator's
// limits those that another ratio showed, if its own samples allow them.
func shareLimits(pupils []*pupil) {
	i := slices.IndexFunc(pupils, func(p *pupil) bool { return p.Table != nil && !p.LimitsAssumed && !p.Table.OpenLoop })
	for _, p := range pupils {
		if i < 0 || p.Table == nil || !p.LimitsAssumed {
			continue
		}
		t, sure := p.Table.clone(), pupils[i].Table
		if t.Min, t.Max, t.Wrap = sure.Min, sure.Max, sure.Wrap; t.reproduces(p.samples) {
			p.Table = t
		}
	}
}

// freshLines grabs a new field, reads some lines of it into their places, and
// returns the runs that cover their three planes.
func freshLines(ctx context.Context, board Board, try int) ([]run, []byte, error) {
	if err := board.Grab(ctx); err != nil {
		return nil, nil, err
	}
	field := make([]byte, fieldLines*plan.LineBytes)
	var runs []run
	for line := 7 + 5*try; line < fieldLines; line += fieldLines / proofLines {
		// The line before holds what a start byte may be taken from.
		raw, err := board.Raw(ctx, line-1, 2)
		if err != nil {
			return nil, nil, err
		}
		at := line * plan.LineBytes
		copy(field[at-plan.LineBytes:], raw)
		runs = append(runs, run{at + 1, 2, plan.Width}, run{at, 4, plan.Width / 2}, run{at + 2, 4, plan.Width / 2})
	}
	return runs, field, nil
}

// prove asks the board for runs of a field that the table has never seen. If
// the table does not give the same bytes, it is fitted again with them, and
// needs another field for its proof.
func (p *pupil) prove(ctx context.Context, runs []run, field []byte) error {
	known := len(p.samples)
	if err := p.collect(ctx, runs, field); err != nil {
		return err
	}
	fresh := p.samples[known:]
	if p.start != StartUnknown && slices.ContainsFunc(fresh, func(s Sample) bool {
		return s.Reply[0] != p.startByte(p.start, run{offset: s.Offset, skip: s.Skip}, field)
	}) {
		p.start, p.Table.Start = StartUnknown, StartUnknown
		return nil
	}
	if !p.Table.reproduces(fresh) {
		p.refit()
		return nil
	}
	squares, count := 0.0, 0
	for _, s := range fresh {
		decoded := make([]byte, len(s.Raw))
		p.Table.Decode(decoded, s.Reply)
		for i, v := range decoded {
			miss := float64(v) - float64(s.Raw[i])
			squares += miss * miss
		}
		count += len(decoded)
		p.ProofBytes += len(s.Reply)
	}
	p.PSNR = min(math.Round(100*math.Log10(255*255*float64(count)/squares))/10, perfectPSNR)
	return nil
}
