"""Measure an overlay.gexf with networkx, and print each interval as JSON."""
import json
import sys
import xml.etree.ElementTree as ET
from statistics import mean

import networkx as nx

NS = {"": "http://gexf.net/1.3"}


def during(element, at):
    return int(element.get("start")) <= at <= int(element.get("end"))


def present(graph, path, at):
    return [e for e in graph.findall(path, NS) if any(during(s, at) for s in e.findall("spells/spell", NS))]


def value(element, name, at):
    (found,) = [v for v in element.findall(f"attvalues/attvalue[@for='{name}']", NS) if during(v, at)]
    return json.loads(found.get("value"))


def topic_diameters(nodes, edges, at):
    topics = {n.get("id"): value(n, "topics", at) for n in nodes}
    links = [(e.get("source"), e.get("target"), value(e, "link_topics", at)) for e in edges]
    for topic in set().union(*topics.values()):
        subscribers = {n for n in topics if topic in topics[n]}
        g = nx.Graph([(a, b) for a, b, of in links if topic in of or not of and {a, b} <= subscribers])
        g.add_nodes_from(subscribers)
        if len(subscribers) > 1:
            yield max(d for s in subscribers for n, d in nx.shortest_path_length(g, s).items() if n in subscribers)


def measure(graph, at):
    nodes, edges = present(graph, "nodes/node", at), present(graph, "edges/edge", at)
    directed = nx.DiGraph([(e.get("source"), e.get("target")) for e in edges])
    directed.add_nodes_from(n.get("id") for n in nodes)
    g = directed.to_undirected()
    diameters = list(topic_diameters(nodes, edges, at))
    columns = {
        "nodes": len(g),
        "links": directed.number_of_edges(),
        "components": nx.number_connected_components(g),
        "topic_diameter_mean": mean(diameters),
        "topic_diameter_max": max(diameters),
    }
    for name, values in {
        "degree_in": dict(directed.in_degree),
        "degree_out": dict(directed.out_degree),
        "degree_total": dict(g.degree),
        "clustering": nx.clustering(g),
        "betweenness": nx.betweenness_centrality(g),
        "closeness": nx.closeness_centrality(g),
        "eccentricity": {n: e for part in nx.connected_components(g) for n, e in nx.eccentricity(nx.Graph(g.subgraph(part))).items()},
    }.items():
        columns[name + "_mean"] = mean(values.values())
        for n in nodes:
            ours, theirs = value(n, name, at), values[n.get("id")]
            if abs(ours - theirs) > 1e-5 * theirs:
                sys.exit(f"interval {at}, node {n.get('id')}: {name} is {ours}, and {theirs} in networkx")
    return columns


graph = ET.parse(sys.argv[1]).find("graph", NS)
json.dump([measure(graph, at) for at in range(int(graph.get("end")) + 1)], sys.stdout)
