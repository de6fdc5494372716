// Command fieldgrab captures from old video hardware, its simulators, bus dumps
// and recordings. Run "fieldgrab help" for its use.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/fieldgrab/fieldgrab/capture"
	"github.com/fieldgrab/fieldgrab/internal/text"
)

// Exit statuses.
const (
	exitDone   = 0
	exitFailed = 1
	exitUsage  = 2
)

// stopSignals ask the command to finish.
var stopSignals = []os.Signal{os.Interrupt, syscall.SIGTERM, syscall.SIGHUP}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), stopSignals...)
	context.AfterFunc(ctx, stop) // a second Ctrl-C kills
	// A reader that exits is an error to report, after leaving the device idle.
	signal.Ignore(syscall.SIGPIPE)
	os.Exit(run(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

// holdSignals keeps a second Ctrl-C from killing the program, as it must not while
// an EEPROM is half programmed. The first still cancels the context.
func holdSignals() (release func()) {
	held := make(chan os.Signal, 1)
	signal.Notify(held, stopSignals...)
	return func() { signal.Stop(held) }
}

// run runs the command line and returns its exit status.
func run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	a := &app{stdin: stdin, stdout: stdout, stderr: stderr}
	root := a.rootCommand()
	root.SetArgs(append([]string{}, args...))
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)
	refuseUnknownTopics(root)
	running := false
	markRunning(root, &running)

	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return exitDone
	}
	if errors.Is(err, context.Canceled) && ctx.Err() != nil {
		err = errors.New("interrupted")
	}
	for line := range strings.Lines(err.Error()) {
		if line = strings.TrimSpace(line); line != "" {
			fmt.Fprintln(stderr, "fieldgrab:", text.Clean(line))
		}
	}
	if errors.As(err, new(usageError)) || !running {
		fmt.Fprintf(stderr, "Run \"%s --help\" for its use.\n", cmd.CommandPath())
		return exitUsage
	}
	if errors.Is(err, capture.ErrInvalid) {
		return exitUsage
	}
	return exitFailed
}

// refuseUnknownTopics makes cobra's own commands, help and completion, fail on a
// word that they do not know. Left alone, they print some help and succeed.
// The output must be set by now, since completion keeps it.
func refuseUnknownTopics(root *cobra.Command) {
	root.InitDefaultHelpCmd()
	root.InitDefaultCompletionCmd()
	for _, cmd := range root.Commands() {
		switch cmd.Name() {
		case "completion":
			cmd.Args, cmd.RunE, cmd.SuggestionsMinimumDistance = cobra.ArbitraryArgs, runGroup, root.SuggestionsMinimumDistance
		case "help":
			cmd.Args = func(_ *cobra.Command, args []string) error {
				topic, rest, err := root.Find(args)
				if err != nil || len(rest) == 0 || !topic.HasSubCommands() {
					return err
				}
				return runGroup(topic, rest)
			}
		}
	}
}

// markRunning has each command set *running as its own work begins. An error
// before that is cobra's, about the command line.
func markRunning(cmd *cobra.Command, running *bool) {
	if work := cmd.RunE; work != nil {
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			*running = true
			return work(cmd, args)
		}
	}
	for _, sub := range cmd.Commands() {
		markRunning(sub, running)
	}
}

func (a *app) rootCommand() *cobra.Command {
	root := group("fieldgrab", "Capture from old video hardware",
		a.listCommand(), a.infoCommand(), a.captureCommand(), a.viewCommand(), a.doctorCommand(),
		a.ov511Command(), a.usbvisionCommand(), a.iidcCommand(), a.ucfgCommand(), a.bt656Command())
	root.Long = "fieldgrab captures from old video hardware, its simulators, bus dumps and recordings.\n\n" + sourceHelp
	root.Example = "  fieldgrab capture sim:ov511 -t 2s -o demo.y4m"
	root.Version = version()
	root.SetFlagErrorFunc(func(_ *cobra.Command, err error) error {
		// The flag's error already begins with the words of capture.ErrInvalid.
		return errors.New(strings.Replace(err.Error(), "flag: "+capture.ErrInvalid.Error(), "flag", 1))
	})
	root.SilenceErrors, root.SilenceUsage = true, true
	root.PersistentFlags().BoolVarP(&a.verbose, "verbose", "v", false, "log each command sent to the device")
	return root
}

const sourceHelp = `A SOURCE is one of these, with any options after it as ,name=value:
  ov511, usbvision, iidc   the first one attached; add :PORT or :GUID to choose
  ucfg:/dev/ttyUSB0        a uCFG on that serial port
  bt656:FILE               a BT.656 bus dump; - is standard input
  replay:FILE              a usbmon recording; - is standard input
  FILE                     either of those, recognised by its content
  sim:ov511                a simulated chip; so too usbvision, iidc, ucfg and bt656`

// release is set by the linker in release archives.
var release string

func version() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "unknown"
}
