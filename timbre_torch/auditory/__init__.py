"""The auditory model of Adeli, Rouat, Wood, Molotchnikoff and Plourde (2016).

Equation numbers in this folder are that paper's.
"""
