package config

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"slices"
	"strconv"

	"github.com/xbroker/xbroker/protocol/stream"
)

// ErrDone says that the command line asked for something to be printed, and no more.
var ErrDone = errors.New("nothing is left to do")

// Note is something in the configuration that the operator should know of.
type Note struct {
	Warning bool
	Text    string
}

// Load reads the configuration. It writes help and the like to out.
func Load(args, environ []string, out io.Writer) (*Settings, []Note, error) {
	flags, o, err := parseArguments(args, out)
	if err != nil {
		return nil, nil, err
	}
	env := environment(environ)
	r := newResolver(env.values["HOME"])
	r.sources = []*source{flags, env}
	if o.PropertyFile == "" {
		o.PropertyFile = env.values[envName("propertyFile")]
	}
	if o.PropertyFile != "" {
		file, err := readProperties(o.PropertyFile)
		if err != nil {
			return nil, nil, fmt.Errorf("propertyFile: %w", err)
		}
		r.sources = append(r.sources, file)
	}
	if file, err := readStandardFile(env.values["HOME"]); err != nil {
		return nil, nil, err
	} else if file != nil {
		r.sources = append(r.sources, file)
	}

	s := defaults()
	for _, file := range r.sources[2:] {
		s.Files = append(s.Files, file.name)
	}
	notes, err := s.resolve(r)
	if err != nil {
		return nil, nil, err
	}
	if o.PrintConfig {
		s.print(r, out)
		return s, notes, ErrDone
	}
	return s, notes, nil
}

func (s *Settings) resolve(r *resolver) ([]Note, error) {
	table := s.properties()
	for _, p := range table {
		r.builtIn[p.name] = p.value.get()
	}
	// These two decide which other keys apply.
	if _, err := r.apply(nodeKey, name(&s.Broker.Node)); err != nil {
		return nil, err
	}
	r.node = s.Broker.Node
	named, err := r.apply(pluginsFileKey, path(&s.pluginsFile))
	if err != nil {
		return nil, err
	}
	plugins, err := readPlugins(s.pluginsFile, r.node)
	if err != nil && (named || !errors.Is(err, fs.ErrNotExist)) {
		return nil, fmt.Errorf("%s: %w", pluginsFileKey, err)
	}
	r.sources = append(r.sources, plugins.attributes)

	for _, p := range table[1:] {
		if _, err := r.apply(p.name, p.value); err != nil {
			return nil, err
		}
	}
	if err := s.resolveUsers(r); err != nil {
		return nil, err
	}
	notes, err := s.resolveEvents(r, plugins)
	if err != nil {
		return nil, err
	}
	s.Broker.Properties = r.visible(table)
	s.Web.Channel.Intake = stream.NewIntake(s.Broker.Limits.Memory / intakeShare)
	s.Web.Channel.OutputBytes = s.Broker.Limits.Memory / outputShare
	s.SocketProtocol.Config, s.Web.MaxPolls = s.Web.Channel, s.Connections
	if _, isNamed := r.found[nodeKey]; !isNamed && s.Cluster.IsWanted() {
		s.Broker.Node = cmp.Or(s.Cluster.KeptName(), s.defaultNodeName())
	}
	s.Cluster.Node = s.Broker.Node
	s.Web.AllowHosts = append(s.Web.AllowHosts, s.XMLRPC.Host)
	if x, y := s.XMLRPC, s.Socket; x.Enabled && y.Enabled && x.Port != 0 && x.Port == y.Port && x.Host == y.Host {
		return nil, fmt.Errorf("%sport and %sport are both %d; give each its own", x.Prefix, y.Prefix, x.Port)
	}
	return slices.Concat(notes, s.idleRoles(r), r.leftovers(table)), nil
}

// defaultNodeName differs between the nodes of a cluster.
func (s *Settings) defaultNodeName() string {
	host, _ := os.Hostname() // else the port must do
	port := strconv.Itoa(s.XMLRPC.Port)
	if _, listens, err := net.SplitHostPort(s.Cluster.Listen); err == nil {
		port = listens
	}
	return host + "-" + port
}
