"""What the duration-of-stay policies know, from the past to the price of a slot.

demand      each product's queue and flow, and from them a first guess at a stay
history     a sample of the loads that came, and how long they stayed
estimator   that guess weighed against `due`: when will this load leave?
forecast    the loads to come, from the latest ones and from the last weeks
vacancies   roughly when the occupied slots will come free
rents       plans for those loads and slots, and from them the price of keeping a slot
departures  when the load in each slot will leave, for lanes and staging
lanes       the price of standing in front of another load
staging     what an idle crane should move
"""
