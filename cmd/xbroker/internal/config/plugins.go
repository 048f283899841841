package config

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"github.com/xbroker/xbroker/broker"
	"github.com/xbroker/xbroker/qos/xmltext"
)

const maxPluginDepth = 100

// plugins is what the broker takes from xmlBlasterPlugins.xml.
type plugins struct {
	// attributes has those of event entries and listeners, as plugin/ID/NAME.
	attributes *source
	listeners  []listenerEntry
	events     []string
	skipped    []string
	notes      []Note
}

// listenerEntry is an entry for a protocol, whether or not it is switched on.
type listenerEntry struct {
	// id is in small letters, as it stands in the names of properties.
	id       string
	protocol Protocol
}

func (e listenerEntry) isStandard() bool { return e.id == string(e.protocol) }

// lists reports whether the file has an entry for a listener.
func (p *plugins) lists(l *Listener) bool {
	return slices.ContainsFunc(p.listeners, func(e listenerEntry) bool { return l.Prefix == "plugin/"+e.id+"/" })
}

func readPlugins(path, node string) (plugins, error) {
	p := plugins{attributes: &source{kind: fromFile, name: path, values: make(map[string]string)}}
	data, err := os.ReadFile(path)
	if err != nil {
		return p, err
	}
	root, err := xmltext.ParseFile(data, maxPluginDepth)
	if err != nil {
		return p, fmt.Errorf("%s: %w", path, err)
	}
	entries := root.SelectElements("plugin")
	for _, section := range root.SelectElements("node") { // later entries win
		if attr(section, "id") == node {
			entries = append(entries, section.SelectElements("plugin")...)
		}
	}
	for _, entry := range entries {
		p.add(entry)
	}
	return p, nil
}

// noteOneInHome warns of a file that xmlBlaster would have found, and whose listeners and events are missing here.
func (p *plugins) noteOneInHome(home string) {
	inHome := filepath.Join(home, p.attributes.name)
	if _, err := os.Stat(inHome); err == nil {
		p.notes = append(p.notes, Note{Warning: true, Text: inHome + " is not read unless " + pluginsFileKey + " names it"})
	}
}

func attr(e *etree.Element, name string) string {
	return strings.TrimSpace(e.SelectAttrValue(name, ""))
}

func (p *plugins) add(entry *etree.Element) {
	id := attr(entry, "id")
	create := cmp.Or(attr(entry, "create"), "true")
	protocol := protocolOf(entry)
	switch {
	case strings.HasSuffix(attr(entry, "className"), "EventPlugin"):
		p.events = append(p.events, id)
	case protocol != "" && !readsScripts(entry):
		id = strings.ToLower(id)
		listener := listenerEntry{id, protocol}
		if !slices.Contains(p.listeners, listener) {
			p.listeners = append(p.listeners, listener)
		}
	case strings.EqualFold(create, "false"):
		return
	case protocol != "":
		p.notes = append(p.notes, Note{Warning: true, Text: "the listener " + id + " is not opened: SOCKET frames cannot be XML scripts"})
		return
	default:
		p.skipped = append(p.skipped, id)
		return
	}
	p.attributes.values["plugin/"+id+"/create"] = create
	for _, attribute := range entry.SelectElements("attribute") {
		p.attributes.values["plugin/"+id+"/"+attr(attribute, "id")] = xmltext.Markup(attribute)
	}
}

// protocolOf returns "" unless the entry is a listener of a protocol that the broker speaks.
func protocolOf(entry *etree.Element) Protocol {
	id := Protocol(strings.ToLower(attr(entry, "id")))
	class := attr(entry, "className")
	switch {
	case id == XMLRPC, id == Socket:
		return id
	case strings.HasSuffix(class, ".XmlRpcDriver"):
		return XMLRPC
	case strings.HasSuffix(class, ".SocketDriver"):
		return Socket
	default:
		return ""
	}
}

func readsScripts(entry *etree.Element) bool {
	return slices.ContainsFunc(entry.SelectElements("attribute"), func(attribute *etree.Element) bool {
		return attr(attribute, "id") == "parserClass" && strings.Contains(xmltext.Markup(attribute), "XmlScriptParser")
	})
}

// otherRunlevels are events of xmlBlaster's staged start, which has no counterpart here.
var otherRunlevels = regexp.MustCompile(`service/RunlevelManager/event/(shutdownRunlevel\d|startupRunlevel[0-8])`)

// resolveEvents joins the shipped entries, those of the file, and those that properties make.
func (s *Settings) resolveEvents(r *resolver, file plugins) (notes []Note, err error) {
	rules := s.Broker.Events
	if file.events != nil {
		rules = nil
	}
	known := slices.Clone(file.events)
	for _, rule := range rules {
		known = append(known, rule.Name)
	}
	for _, id := range slices.Concat(file.events, r.members("plugin/", "/eventTypes", known...)) {
		if !slices.ContainsFunc(rules, func(rule broker.EventRule) bool { return rule.Name == id }) {
			rules = append(rules, broker.EventRule{Name: id})
		}
	}
	s.Broker.Events = nil
	for _, rule := range rules {
		prefix, create := "plugin/"+rule.Name+"/", true
		if _, err := r.apply(prefix+"create", boolean(&create)); err != nil {
			return nil, err
		}
		if !create {
			r.ignore(prefix)
			continue
		}
		if _, err := r.apply(prefix+"eventTypes", verbatim(&rule.Types)); err != nil {
			return nil, err
		}
		publishes, err := r.apply(prefix+"destination.publish", verbatim(&rule.Destination))
		if err != nil {
			return nil, err
		}
		rule.Types = otherRunlevels.ReplaceAllString(rule.Types, "")
		if !publishes && slices.Contains(file.events, rule.Name) || len(splitList(rule.Types)) == 0 {
			file.skipped = append(file.skipped, rule.Name)
		} else if err := rule.Check(s.Broker.Reader); err != nil {
			return nil, fmt.Errorf("%s: %w", r.origins(prefix+"eventTypes", prefix+"destination.publish"), err)
		} else {
			s.Broker.Events = append(s.Broker.Events, rule)
		}
	}
	if file.skipped != nil {
		notes = append(notes, Note{Text: "plugins that xbroker does not have are skipped: " + abridge(file.skipped)})
	}
	return notes, nil
}
