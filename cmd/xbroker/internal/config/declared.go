package config

import "time"

// declared gathers the properties that a protocol or a listener's layer declares. It implements protocol.Properties.
type declared struct {
	prefix string
	table  []property
}

func (d *declared) add(name string, v value, help string) {
	d.table = append(d.table, property{d.prefix + name, v, help})
}

func (d *declared) Bool(name string, field *bool, help string) {
	d.add(name, boolean(field), help)
}

func (d *declared) Number(name string, field *int64, least int64, help string) {
	d.add(name, number(field, least), help)
}

func (d *declared) Size(name string, field *int, least int, help string) {
	d.add(name, size(field, least), help)
}

func (d *declared) Duration(name string, field *time.Duration, help string) {
	d.add(name, duration(field), help)
}

func (d *declared) Text(name string, field *string, help string) {
	d.add(name, text(field), help)
}

func (d *declared) Choice(name string, field *string, options []string, help string) {
	d.add(name, choice(field, options...), help)
}
